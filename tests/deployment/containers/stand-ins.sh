#!/usr/bin/env bash
# Downloads the contents of stand-ins.Dockerfile's images into the folder $1. Only the wheels are fetched a second time.
# It needs root, debootstrap and micromamba. $2 is a Python 3.15 with pip, as the pins depend on the version.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
mkdir -p "$1"
cd "$1"

debian() {
  [ ! -e debian.tar ] || return 0
  rm -rf --one-file-system debian
  # What debootstrap mounts ends with this mount namespace.
  unshare --mount debootstrap --variant=minbase bookworm debian
  tar --create --file debian.part --directory debian --exclude ./var/cache/apt --exclude ./var/lib/apt/lists .
  rm -r --one-file-system debian
  mv debian.part debian.tar
}
debian &

for package in python=3.15 postgresql=17 nginx=1.30; do
  name=${package%=*}
  [ -e "$name/conda-meta/history" ] || micromamba create --yes --quiet --channel conda-forge --prefix "$PWD/$name" \
    --relocate-prefix "/opt/$name" "$package"
done

pins=$here/../../../requirements
"$2" -m pip download --quiet --no-deps --dest wheels -r "$pins/train.txt" -r "$pins/postgresql.txt"
"$2" -m pip download --quiet --dest wheels hatchling
cp "$here/postgres-entrypoint.sh" .
wait $!
