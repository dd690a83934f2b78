#!/bin/sh
# Writes to the file $1 a Debian tree with Python 3.11, which `docker import` turns into a
# stand-in for the official slim Python image.
set -eu

as_root() {
    if [ "$(id -u)" = 0 ]; then "$@"; else sudo "$@"; fi
}

PATH=$PATH:/usr/sbin
if ! command -v debootstrap >/dev/null; then
    as_root apt-get update -qq
    as_root apt-get install -qq debootstrap
fi

mkdir -p "$(dirname "$1")"
tree=$(mktemp -d /var/tmp/sparsemeans-base.XXXXXX)
trap 'as_root rm -rf --one-file-system "$tree" "$tree.log" "$1.part"' EXIT
trap 'exit 1' INT TERM
chmod 755 "$tree"

bootstrap() {
    as_root debootstrap --variant=minbase --include=python3-venv bookworm "$tree" >"$tree.log" 2>&1
}
# A second try keeps the packages that the first one fetched.
bootstrap || bootstrap || { tail -n 20 "$tree.log" >&2; exit 1; }
as_root tar -C "$tree" --exclude=./var/cache/apt --exclude=./var/lib/apt/lists -c . >"$1.part"
mv "$1.part" "$1"
