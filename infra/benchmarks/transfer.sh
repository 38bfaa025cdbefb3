#!/usr/bin/env bash
# Trains on small models, and times the result on large ones: transfer.sh DATA_FOLDER [NAME...].
# The names are italy-0, italy-1, italy-2, italy (which measures those three), sienna-0, sienna-1,
# sienna-2, sienna (likewise) and workers.
set -euo pipefail
data=$1
shift
wanted=" $* "
is_wanted() { [[ $wanted == "  " || $wanted == *" $1 "* ]] && echo "== $1"; }
mkdir -p reports

# As the manual advises, a policy is trained at the tolerance that it will solve with.
train() { qproxip train --eps-abs 1e-6 --eps-rel 1e-6 "$@"; }
# One solve's time varies by more than the policies differ, so each takes several turns.
evaluate() { qproxip evaluate --eps 1e-6 --relative --cpus "${CPUS:-1}" "$@"; }

for seed in 0 1 2; do
    is_wanted italy-$seed || continue
    qproxip train --problems "$data/planning_small" --minutes 10 --seed $seed --output reports/italy-$seed.json
done

if is_wanted italy; then
    policies=$(printf 'reports/italy-%s.json,' 0 1 2)
    python "$(dirname "$0")/count_work.py" "${policies}default" "$data"/planning/*
    evaluate --problems "$data/planning/pypsa_eur_italy_year.mat" --solvers "${policies}default" \
        --rounds 2 --output reports/italy
fi

for seed in 0 1 2; do
    is_wanted sienna-$seed || continue
    train --problems "$data/energy_small" --minutes 10 --seed $seed --output reports/sienna-$seed.json
done

if is_wanted sienna; then
    large=("$data"/energy/sienna_*)
    policies=$(printf 'reports/sienna-%s.json,' 0 1 2)
    evaluate "${large[@]/#/--problems=}" --solvers "${policies}default" --rounds 20 --output reports/sienna
fi

if is_wanted workers; then
    for runners in 1 2; do
        qproxip train --problems "$data/energy_small" --minutes 5 --runners $runners
    done
fi
