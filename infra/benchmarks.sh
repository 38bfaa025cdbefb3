#!/usr/bin/env bash
# Every figure in docs/benchmarks.md: benchmarks.sh DATA_FOLDER [NAME...]. Run it on an idle machine.
set -euo pipefail
data=$1
shift
wanted=" $* "

run() {
    local name=$1
    shift
    [[ $wanted == "  " || $wanted == *" $name "* ]] || return 0
    echo "== $name"
    qproxip evaluate --cpus 1 --time-limit 40 --output "reports/$name" "$@"
}

ours=default,mehrotra
run maros --problems "$data/maros_meszaros" --solvers $ours,piqp
run maros-tight --problems "$data/maros_meszaros" --solvers $ours,piqp --eps 1e-9
run maros-relative --problems "$data/maros_meszaros" --solvers $ours,piqp --eps 1e-8 --relative
run maros-small --problems "$data/maros_meszaros" --smallest 100 --solvers $ours,paper,fixed,clarabel,piqp
run netlib --problems "$data/netlib" --solvers $ours,piqp
run netlib-relative --problems "$data/netlib" --solvers $ours,piqp --eps 1e-8 --relative
run infeasible --problems "$data/netlib_infeasible" --solvers $ours,piqp
run mpc --problems "$data/mpc" --solvers $ours,piqp:dense
run generated --suite mixed --count 300 --solvers default,docs/best-constant.json,mehrotra
run horizon --suite horizon --count 3 --solvers $ours,piqp

walking=()
for file in "$data"/mpc/LIPMWALK*.npz; do walking+=(--problems "$file"); done
run walking "${walking[@]}" --sequence --solvers default,piqp:dense,piqp --eps 1e-8
run closed-loop --suite closed_loop --count 50 --sequence --solvers default,piqp --eps 1e-8
