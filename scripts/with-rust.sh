#!/usr/bin/env bash
# Runs a command with the Rust that setup-rust.sh installed.
set -euo pipefail
source "$(dirname "$0")/rust-env.sh"
if ! has_wasm_target rustc || ! command -v wasm-pack >/dev/null; then
  echo "Rust's WASM tools are missing. Run scripts/setup-rust.sh first." >&2
  exit 1
fi
exec "$@"
