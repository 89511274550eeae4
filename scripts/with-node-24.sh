#!/usr/bin/env bash
# Runs a command with Node 24 first on the PATH: conda-forge's build or, without micromamba, that of the runtime tests.
set -euo pipefail
root=$(cd "$(dirname "$0")/.." && pwd)

if [[ "$(node --version)" != v24.* ]]; then
  if command -v micromamba >/dev/null; then
    prefix="${XDG_CACHE_HOME:-$HOME/.cache}/uma-macaroons/node-24"
    [ -x "$prefix/bin/node" ] || micromamba create --yes --quiet --prefix "$prefix" --override-channels --channel conda-forge nodejs=24
  else
    prefix="$root/test/runtimes/node_modules/node-24"
    [ -x "$prefix/bin/node" ] || npm ci --prefix "$root/test/runtimes" --no-audit --no-fund
  fi
  PATH="$prefix/bin:$PATH"
fi

node --version | grep '^v24\.'
exec "$@"
