#!/usr/bin/env bash
# The named runs of docs/benchmarks.md: run.sh DATA_FOLDER [NAME...]. Run it on an idle machine.
# With CPUS=2, two problems are timed at once.
set -euo pipefail
data=$1
shift
wanted=" $* "

run() {
    local name=$1
    shift
    [[ $wanted == "  " || $wanted == *" $name "* ]] || return 0
    echo "== $name"
    qproxip evaluate --cpus "${CPUS:-1}" --time-limit "${seconds:-20}" --output "reports/$name" "$@"
}

# A family's file holds all of its problems, so they are written out one by one first.
family() {
    local name=$1
    shift
    [[ $wanted == "  " || $wanted == *" $name "* ]] || return 0
    python "$(dirname "$0")/unpack_family.py" "$data/families/$name.npz" "build/families/$name"
    run "$name" --problems "build/families/$name" --sequence --eps 1e-7 --relative "$@"
}

ours=default,mehrotra
peers=highs,highs:ipx,highs:hipo,piqp
seconds=120 run planning --problems "$data/planning" --solvers default,mehrotra,$peers --relative
seconds=60 run energy --problems "$data/energy" --solvers default,$peers --relative
seconds=60 run energy-policies --problems "$data/energy" --solvers $ours --relative
run policies --problems="$data"/{maros_meszaros,netlib,large,dense} --solvers $ours --eps 1e-8 --relative
seconds=120 run vertex --problems "$data/energy" --solvers default:vertex,highs,highs:vertex --relative
run maros --problems "$data/maros_meszaros" --solvers default,piqp
run maros-tight --problems "$data/maros_meszaros" --solvers default --eps 1e-9
run netlib --problems "$data/netlib" --solvers default,piqp
run infeasible --problems "$data/netlib_infeasible" --solvers default
run large --problems "$data/large" --solvers default,piqp --eps 1e-7 --relative
run dense --problems "$data/dense" --solvers default:dense,piqp:dense
run tiny --problems "$data/tiny" --solvers default:dense,daqp

for name in arm chain crane humanoid portfolio; do
    family $name --solvers default:dense,daqp
done
family masses --past 0.7 --solvers default,piqp:multistage
for file in "$data"/families/{grid,scenarios,rolling,tool}_*.npz; do
    family "$(basename "$file" .npz)" --solvers default,learned,piqp
done
[[ $wanted != "  " ]] || python "$(dirname "$0")/plot_families.py" reports reports/families.png
