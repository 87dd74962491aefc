#!/bin/sh
# Runs a command as whichever user the container was given.
set -eu

# A uid from the host has no home in the image. Each gets its own, as they cannot write each other's files.
HOME=/cache/$(id -u)
export HOME MDFEM_CACHE="${MDFEM_CACHE:-$HOME/mdfem}"
mkdir -p "$HOME"

if [ ! -w . ]; then
    owner=$(stat -c %u:%g .)
    echo "User $(id -u) cannot write results to the mounted folder, which belongs to $owner." >&2
    echo "Mount a folder of your own, and pass --user \"\$(id -u):\$(id -g)\"." >&2
fi

exec "$@"
