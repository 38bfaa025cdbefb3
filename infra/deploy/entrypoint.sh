#!/bin/sh
# What each container of docker-compose.yml runs: qproxip-role ROLE.
set -eu
head=ray-head:6379

fetch() {
    exec python -I -S -c 'import sys, urllib.request as u; u.build_opener(u.ProxyHandler({})).open(sys.argv[1], timeout=8)' "$1"
}

case $1 in
token)
    if [ ! -s "$RAY_AUTH_TOKEN_PATH" ]; then
        umask 077
        python -c 'import secrets; print(secrets.token_hex(32), end="")' >"$RAY_AUTH_TOKEN_PATH"
    fi
    ;;
mlflow)
    umask 077
    exec mlflow server --host 0.0.0.0 --port 5000 --workers 1 \
        --backend-store-uri sqlite:////data/mlflow.db --artifacts-destination /data/artifacts
    ;;
head)
    exec ray start --block --head --port 6379 --num-cpus 0 --dashboard-host 0.0.0.0 \
        --object-store-memory 500000000
    ;;
worker)
    # Left alone, each worker would offer jobs all of a machine's memory, which the two share.
    share=$(python -c 'from qproxip._extension.allowance import free_memory; print(int(0.4 * free_memory()))')
    exec ray start --block --address $head --num-cpus "$WORKER_CPUS" --object-store-memory 500000000 \
        --memory "${WORKER_MEMORY_BYTES:-$share}"
    ;;
serve)
    # Docker publishes the port on the host's loopback alone.
    exec qproxip serve --address $head --host 0.0.0.0 --allow-unauthenticated --no-own-learner \
        --min-replicas "$MIN_REPLICAS" --max-replicas "$MAX_REPLICAS"
    ;;
learner)
    case ${QPROXIP_LEARN:-0} in
    0 | [Ff]* | [Nn]* | [Oo][Ff][Ff]) exec sleep infinity ;;
    *) exec qproxip learner --address $head ;;
    esac
    ;;
trainer)
    set -f
    # shellcheck disable=SC2086 # TRAIN_OPTIONS is a list of words
    said=$(qproxip train --address $head $TRAIN_OPTIONS)
    echo "$said"
    # The learner registers versions too, so the latest need not be this one.
    version=$(echo "$said" | sed -n 's/^registered rl-qproxip version \([0-9]*\).*/\1/p')
    qproxip evaluate --address $head --solvers "$version,champion" --count "$EVALUATE_COUNT"
    # 1 is the gate saying no, which is an outcome and not a fault.
    qproxip policy promote "$version" --count "$GATE_COUNT" || [ $? = 1 ]
    ;;
check)
    fetch "$2"
    ;;
*)
    echo "unknown role: $1" >&2
    exit 2
    ;;
esac
