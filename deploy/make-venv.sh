#!/bin/sh
# make-venv.sh PYTHON DIR: make a virtual environment with pip in it, without root.
set -eu
python=$1
venv=$2

if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
    echo "pvedge needs Python 3.11 or later. Name one: make PYTHON=python3.11" >&2
    exit 1
fi

if "$python" -c 'import ensurepip' 2>/dev/null; then
    exec "$python" -m venv "$venv"
fi

# Debian and Ubuntu leave ensurepip out of a base system. pip's wheel can install itself, though.
"$python" -m venv --without-pip "$venv"
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
if ! (cd "$scratch" && apt-get download -qq python3-pip-whl && dpkg-deb -x ./*.deb .); then
    echo "Could not get pip. Run: sudo apt-get update && sudo apt-get install python3-venv" >&2
    exit 1
fi
wheel=$(find "$scratch" -name 'pip-*.whl')
"$venv/bin/python" "$wheel/pip" install --quiet --no-index "$wheel"
