#!/usr/bin/env bash
# Installs the runtimes that the tests and the benchmarks start, unless they are there already.
set -euo pipefail
cd "$(dirname "$0")"

if [[ "$(uname -sm)" != "Linux x86_64" ]]; then
  echo "This installs Linux x86_64 builds of Node, Deno, Bun and workerd; this is $(uname -sm)." >&2
  exit 1
fi

if ! cmp -s package-lock.json node_modules/.installed-lock.json; then
  npm ci --prefix . --no-audit --no-fund
  cp package-lock.json node_modules/.installed-lock.json
fi
