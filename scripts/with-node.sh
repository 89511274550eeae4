#!/usr/bin/env bash
# with-node.sh MAJOR COMMAND...
# Runs a command with that Node first on the PATH: conda-forge's build or, without micromamba, that of the runtime tests.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)
major=$1
shift

if [[ "$(node --version)" != "v$major".* ]]; then
  if command -v micromamba >/dev/null; then
    prefix="${XDG_CACHE_HOME:-$HOME/.cache}/uma-macaroons/node-$major"
    [ -x "$prefix/bin/node" ] || micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge "nodejs=$major"
  else
    prefix="$root/test/runtimes/node_modules/node-$major"
    [ -x "$prefix/bin/node" ] || npm ci --prefix "$root/test/runtimes" --no-audit --no-fund
  fi
  PATH="$prefix/bin:$PATH"
fi

node --version | grep "^v$major\."
exec "$@"
