#!/usr/bin/env bash
# npm run fuzz                      a short run from a fixed seed
# npm run fuzz -- SECONDS [SEED]    that long for each target, from a new seed unless one is given
# An input that fails is saved in test/fuzz/findings/, where `npm test` replays it from then on.
set -euo pipefail
cd "$(dirname "$0")/../.."

if [ $# -eq 0 ]; then set -- 30 1; fi
for target in token boundary; do
  node --import tsx test/fuzz/main.js "$target" "$@"
done
