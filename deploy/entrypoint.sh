#!/bin/sh
# Numba reads its cache only from a place where it may write, and the root may be read-only.
if ! { mkdir -p "$NUMBA_CACHE_DIR" && cp -R /opt/kernels/. "$NUMBA_CACHE_DIR"; }; then
    echo "Can't write $NUMBA_CACHE_DIR, so every start compiles the detector. Mount a writable /tmp." >&2
fi
exec chasm-stream "$@"
