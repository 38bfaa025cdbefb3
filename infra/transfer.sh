#!/usr/bin/env bash
# Trains on small models, and times the result on large ones: transfer.sh DATA_FOLDER [NAME...].
# The names are sienna-0, sienna-1, sienna-2, capacity_expansion, unit_commitment and workers.
set -euo pipefail
data=$1
shift
wanted=" $* "
is_wanted() { [[ $wanted == "  " || $wanted == *" $1 "* ]] && echo "== $1"; }
mkdir -p reports

for seed in 0 1 2; do
    is_wanted sienna-$seed || continue
    policy=reports/sienna-$seed.json
    qproxip train --problems "$data/energy_small" --minutes 10 --seed $seed --output $policy
    large=("$data"/energy/sienna_*)
    qproxip evaluate "${large[@]/#/--problems=}" --solvers $policy,default --relative \
        --cpus "${CPUS:-1}" --output reports/sienna-$seed
done

for kind in capacity_expansion unit_commitment; do
    is_wanted $kind || continue
    python "$(dirname "$0")/write_models.py" $kind build/$kind
    qproxip train --problems build/$kind/small --minutes 4 --output reports/$kind.json
    qproxip evaluate --problems build/$kind/large --solvers reports/$kind.json,mehrotra,default \
        --relative --cpus "${CPUS:-1}" --output reports/$kind
done

if is_wanted workers; then
    for runners in 1 2; do
        qproxip train --problems "$data/energy_small" --minutes 5 --runners $runners
    done
fi
