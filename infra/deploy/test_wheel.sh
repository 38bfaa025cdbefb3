#!/usr/bin/env bash
# test_wheel.sh PYTHON WHEEL installs it outside the checkout, with no compiler on the path.
set -euo pipefail
root=$(cd "$(dirname "$0")/../.." && pwd)
wheel=$(realpath "$2")
folder=$(mktemp -d)
trap 'rm -rf "$folder"' EXIT
"$1" -m venv "$folder"
cd "$folder"
PATH=$folder/bin bin/pip install --quiet --only-binary :all: "$wheel"
PATH=$folder/bin bin/python "$root/infra/deploy/check_wheel.py"
