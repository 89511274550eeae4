#!/usr/bin/env bash
# Tests the packed package on every runtime. Needs a built dist/, and chromium and firefox-esr on the PATH.
# Arguments go to Vitest: `npm run test:runtimes -- browsers`.
set -euo pipefail
cd "$(dirname "$0")"

if [[ "$(uname -sm)" != "Linux x86_64" ]]; then
  echo "These tests install Linux x86_64 builds of Node, Deno, Bun and workerd; this is $(uname -sm)." >&2
  exit 1
fi

if ! cmp -s package-lock.json node_modules/.installed-lock.json; then
  npm ci --prefix . --no-audit --no-fund
  cp package-lock.json node_modules/.installed-lock.json
fi

cd ../..
exec node_modules/.bin/vitest run --mode runtimes "$@"
