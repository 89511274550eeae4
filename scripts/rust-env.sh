# Source this to put a Rust that can build for WASM first on the PATH.

WASM_TARGET=wasm32-unknown-unknown

has_wasm_target() {
  local libraries
  libraries=$("$1" --print target-libdir --target "$WASM_TARGET" 2>/dev/null) || return 1
  compgen -G "$libraries/libcore-*.rlib" >/dev/null
}

cargo_bin="${CARGO_HOME:-$HOME/.cargo}/bin"
case ":$PATH:" in *":$cargo_bin:"*) ;; *) PATH="$PATH:$cargo_bin" ;; esac

if ! has_wasm_target rustc && has_wasm_target /usr/bin/rustc; then
  # Only the Rust tools move ahead: all of /usr/bin would displace the user's Node.
  debian_rust="${XDG_CACHE_HOME:-$HOME/.cache}/uma-macaroons/debian-rust"
  mkdir -p "$debian_rust"
  for tool in rustc rustdoc rustfmt cargo cargo-fmt cargo-clippy clippy-driver; do
    ln -sf "/usr/bin/$tool" "$debian_rust/$tool"
  done
  # Cargo looks for subcommands in its own bin folder first unless the PATH lists that folder.
  PATH="$debian_rust:$PATH"
fi
export PATH
