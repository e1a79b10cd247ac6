#!/bin/sh
# numba reads its cache only from a folder that it can also write to. Copying the image's kernels
# to one lets the container run as any user, and with a read-only root if /tmp is writable.
mkdir -p "$NUMBA_CACHE_DIR" && cp -R "$(dirname "$0")/kernels/." "$NUMBA_CACHE_DIR"
exec "$@"
