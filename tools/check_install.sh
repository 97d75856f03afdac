#!/usr/bin/env bash
# Installs lenspair outside the checkout in three ways, and runs the demo after each.
set -euo pipefail
cd "$(dirname "$0")/.."
checkout=$PWD
python=${PYTHON:-python3}
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT

demo() {
    (cd "$work" && env/bin/lenspair demo) | grep '^Recovered [1-9]'
}

reinstall() {
    "$work/env/bin/pip" install --quiet --force-reinstall --no-deps "$1"
}

echo "The Dockerfile's own install step, on only the files that it copies"
mkdir "$work/src"
sed -n 's/^COPY \([^-].*\) \.\/\(.*\)$/cp -r \1 "$work\/src\/\2"/p' Dockerfile | work=$work bash -e
step=$(sed -n "s|^RUN python \(-m venv .*\)|\1|p" Dockerfile | sed "s|/opt/lenspair|$work/env|g")
interpreter=$("$python" -c 'import sys; print(sys.executable)')
(cd "$work/src" && bash -ec "'$interpreter' $step")
rm -rf "$work/src"
demo

echo "A built wheel"
"$python" -m build --outdir "$work/dist" >/dev/null
reinstall "$work"/dist/lenspair-*.whl
demo

echo "A git URL"
reinstall "git+file://$checkout"
demo
