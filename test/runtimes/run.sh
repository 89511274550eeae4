#!/usr/bin/env bash
# Tests the packed package on every runtime. Needs a built dist/, and chromium and firefox-esr on the PATH.
# Arguments go to Vitest: `npm run test:runtimes -- browsers`.
set -euo pipefail
cd "$(dirname "$0")/../.."

bash test/runtimes/install.sh
exec node_modules/.bin/vitest run --mode runtimes "$@"
