#!/usr/bin/env bash
# Runs a command where `docker` works: with the running engine if there is one, and otherwise with
# a private engine in a network namespace of its own. That engine can pull nothing, so its base
# images come from Debian's packages and its Python packages from a wheelhouse. With --fetch in
# place of a command, it only gets those.
set -euo pipefail
cd "$(dirname "$0")/../.."
cache=${XDG_CACHE_HOME:-$HOME/.cache}/qproxip

skip() {
    printf '\n*** SKIPPED: the container tests did not run, because %s. ***\n\n' "$1" >&2
    exit 0
}

make_base() {
    [[ -s $cache/$1.tar ]] && return
    mmdebstrap --quiet --variant=apt --include="python3,python3-venv,$2" \
        --customize-hook='install -d -o 1000 "$1/data"' bookworm "$cache/$1.part.tar" \
        $(find /etc/apt/sources.list /etc/apt/sources.list.d -type f \( -name sources.list -o -name 'debian.*' \) 2>/dev/null)
    mv "$cache/$1.part.tar" "$cache/$1.tar"
}

fill_wheelhouse() {
    cmp -s constraints.txt wheelhouse/.constraints && return
    rm -rf wheelhouse
    python3 - >"$cache/requirements.txt" <<'PYTHON'
import tomllib
file = tomllib.load(open("pyproject.toml", "rb"))
project, extras = file["project"], file["project"]["optional-dependencies"]
wanted = project["dependencies"] + file["build-system"]["requires"]
wanted += extras["train"] + extras["serve"] + extras["vertex"] + extras["s3"]
# The Redis client needs async-timeout on Debian's Python, which may be older than this one.
print(*wanted, "async-timeout", "cmake", "ninja", "uv", sep="\n")
PYTHON
    python3 -m pip download --quiet --constraint constraints.txt \
        --requirement "$cache/requirements.txt" --dest wheelhouse
    cp constraints.txt wheelhouse/.constraints
}

if [[ ${1:-} == --inside ]]; then
    shift
    state=$(mktemp -d /tmp/qproxip-engine.XXXXXX)
    # Debian's own client: a newer one on the path may not speak its engine's protocol.
    mkdir "$state/bin"
    ln -s /usr/bin/docker "$state/bin/docker"
    export PATH=$state/bin:$PATH DOCKER_HOST=unix://$state/docker.sock
    ip link set lo up
    dockerd --host "$DOCKER_HOST" --data-root "$state/data" --exec-root "$state/run" \
        --pidfile "$state/pid" --dns 127.0.0.1 >"$state/log" 2>&1 &
    engine=$!
    trap 'kill $engine 2>/dev/null; wait $engine; rm -rf "$state" 2>/dev/null || true' EXIT
    until docker info >/dev/null 2>&1; do
        kill -0 $engine 2>/dev/null || { trap - EXIT; skip "dockerd stopped: $(tail -n 1 "$state/log")"; }
        sleep 0.5
    done
    docker import "$cache/base.tar" qproxip-base >/dev/null
    docker import "$cache/builder.tar" qproxip-builder >/dev/null
    export QPROXIP_BASE=qproxip-base QPROXIP_BUILDER=qproxip-builder QPROXIP_REDIS_IMAGE=qproxip-base
    export QPROXIP_WHEELHOUSE=wheelhouse
    "$@"
    exit
fi

if docker info >/dev/null 2>&1; then
    [[ $1 == --fetch ]] || exec "$@"
    exit
fi
for tool in dockerd docker-compose mmdebstrap ip unshare; do
    command -v $tool >/dev/null || skip "no engine is running, and $tool is not installed to start one"
done
unshare --net --mount true 2>/dev/null || skip "no engine is running, and starting one needs root"
mkdir -p "$cache"
fill_wheelhouse &
wheels=$!
make_base base redis-server,libstdc++6
make_base builder g++,python3-dev
wait $wheels
[[ $1 == --fetch ]] || exec unshare --net --mount "$0" --inside "$@"
