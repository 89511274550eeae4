#!/usr/bin/env bash
# Installs whichever of these is missing: Rust with the WASM target, clippy, rustfmt, wasm-pack, wasm-bindgen.
set -euo pipefail
cd "$(dirname "$0")/.."
source scripts/rust-env.sh

WASM_PACK_VERSION=0.15.1

as_root() {
  if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

# Debian ships the standard library's source but no WASM build of it.
build_debian_wasm_library() {
  local source=/usr/lib/rustlib/src/rust/library scratch host
  scratch=$(mktemp -d)
  mkdir "$scratch/src"
  touch "$scratch/src/lib.rs"
  printf '[package]\nname = "empty"\nedition = "2024"\n[profile.release]\npanic = "abort"\n' >"$scratch/Cargo.toml"
  (
    cd "$scratch"
    PATH="/usr/bin:$PATH" RUSTC_BOOTSTRAP=1 RUSTFLAGS="--remap-path-prefix=$source=/rust" \
      cargo build --release --offline --target "$WASM_TARGET" --target-dir target -Zbuild-std=std,panic_abort,test \
      --config 'source.crates-io.replace-with="debian"' --config "source.debian.directory=\"$source/vendor\""
  )
  host=$(/usr/bin/rustc --print host-tuple)
  as_root mkdir -p "/usr/lib/rustlib/$host/bin" "/usr/lib/rustlib/$WASM_TARGET"
  as_root ln -sf /usr/bin/lld-22 "/usr/lib/rustlib/$host/bin/rust-lld"
  mkdir "$scratch/lib"
  cp "$scratch/target/$WASM_TARGET"/release/deps/*.{rlib,rmeta} "$scratch/lib"
  rm "$scratch"/lib/libempty-*
  as_root cp -r "$scratch/lib" "/usr/lib/rustlib/$WASM_TARGET/"
  rm -r "$scratch"
}

install_debian_rust() {
  if ! command -v apt-get >/dev/null; then
    echo "No Rust with the $WASM_TARGET target was found. Install rustup (https://rustup.rs) and run this again." >&2
    exit 1
  fi
  as_root apt-get update
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends \
    rustc-web cargo-web rust-web-src rust-web-clippy rustfmt-web lld-22 gcc libc6-dev
  build_debian_wasm_library
}

if ! has_wasm_target rustc; then
  if ! { command -v rustup >/dev/null && RUSTUP_MAX_RETRIES=0 rustup target add "$WASM_TARGET"; }; then
    echo "rustup cannot provide the WASM target; using Debian's Rust."
    install_debian_rust
  fi
  source scripts/rust-env.sh
fi

if ! { cargo clippy --version && cargo fmt --version; } >/dev/null 2>&1; then
  rustup component add clippy rustfmt
fi

# Optimising these two tools would take far longer than the little work that they do here.
if ! command -v wasm-pack >/dev/null; then
  cargo install wasm-pack --version "$WASM_PACK_VERSION" --locked --debug
fi

# The command must match the crate's library exactly. No --locked: its lock file names a version that cannot be fetched.
bindgen_version=$(sed -n 's/^wasm-bindgen = .*"=\([0-9.]*\)".*/\1/p' crate/Cargo.toml)
if [ "$(wasm-bindgen --version 2>/dev/null)" != "wasm-bindgen $bindgen_version" ]; then
  cargo install wasm-bindgen-cli --version "$bindgen_version" --force --debug
fi

rustc --version
wasm-pack --version
wasm-bindgen --version
