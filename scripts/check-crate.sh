#!/usr/bin/env bash
# Checks the crate's format and lints, and runs its tests in WASM.
# STANDARD_VECTORS names the folder with the RFC 4231 and NIST vectors, which are not part of the project.
set -euo pipefail
cd "$(dirname "$0")/.."

vectors=${STANDARD_VECTORS:-../shared/standard-vectors}
test_arguments=()
if [ -d "$vectors" ]; then
  STANDARD_VECTORS=$(cd "$vectors" && pwd)
  export STANDARD_VECTORS
  test_arguments=(-- --include-ignored)
elif [ -n "${STANDARD_VECTORS:-}" ]; then
  echo "STANDARD_VECTORS names no folder: $vectors" >&2
  exit 1
else
  echo "$vectors does not exist, so the RFC 4231 and NIST vectors are not run."
fi

cd crate
cargo fmt --check
cargo clippy --locked --all-targets -- -D warnings
cargo clippy --locked --release --features standalone -- -D warnings
wasm-pack test --node --mode no-install --locked ${test_arguments[@]+"${test_arguments[@]}"}
