#!/usr/bin/env bash
# Install the committed tree elsewhere, with no extras, and time its demo: tests/installation.sh PYTHON…
set -euo pipefail
repository=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
work=$(mktemp -d)
trap 'chmod -R u+w "$work"; rm -rf "$work"' EXIT
cd "$work"
git clone --quiet "$repository" source

demo() {
    local label=$1 start=$SECONDS
    shift
    "$@" demo out --overwrite > log 2>&1 || { cat log; exit 1; }
    test -s out/demo.png
    rm -r out
    echo "$label: the demo took $((SECONDS - start)) s"
}

# Root would write to a read-only folder regardless.
ordinary=()
[ "$(id -u)" != 0 ] || ordinary=(setpriv --bounding-set=-dac_override)

for python in "$@"; do
    version=$("$python" --version)
    "$python" -m venv wheel && "$python" -m venv git
    wheel/bin/pip wheel --quiet --no-deps --wheel-dir dist ./source
    wheel/bin/pip install --quiet dist/bigsar-*.whl
    git/bin/pip install --quiet "git+file://$work/source"

    mkdir home && chmod -R a-w wheel home
    demo "$version, read-only with no cache" env -u XDG_CACHE_HOME -u NUMBA_CACHE_DIR HOME="$work/home" "${ordinary[@]}" wheel/bin/bigsar
    test -z "$(find wheel home -name '*.nbi')"
    chmod -R u+w wheel home
    demo "$version, from a wheel" wheel/bin/bigsar
    demo "$version, from git" git/bin/bigsar
    rm -rf wheel git home dist
done
