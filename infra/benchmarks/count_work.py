"""Counts each policy's work on some problem files, at our default tolerances.

Counts do not depend on what else runs, so the files are solved side by side.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import qproxip
from qproxip_training.evaluation.summary import as_text


def counts(policies: list[str], file: Path) -> list[tuple[float, int]]:
    """Each policy's work and factorisations."""
    problem = qproxip.read(file)
    found = []
    for policy in policies:
        result = qproxip.solve(problem, policy=policy)
        if result.status != "solved":
            raise RuntimeError(f"{policy} ends {result.status} on {file.name}")
        for warning in result.warnings:
            print(f"{policy} on {file.name}: {warning}")
        found.append((result.work, result.factorizations))
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("policies", help="with commas; the last is the baseline")
    parser.add_argument("files", type=Path, nargs="+")
    parser.add_argument("--cpus", type=int, default=2)
    arguments = parser.parse_args()
    policies = arguments.policies.split(",")
    with ProcessPoolExecutor(arguments.cpus) as pool:
        rows = list(pool.map(partial(counts, policies), arguments.files))

    cells = [["work over the last's (factorisations)", *policies, "its work in billions"]]
    for file, row in zip(arguments.files, rows, strict=True):
        baseline = row[-1][0]
        ratios = [f"{work / baseline:.3f} ({steps})" for work, steps in row]
        cells.append([file.stem, *ratios, f"{baseline / 1e9:.3f}"])
    means = [geometric_mean(row[k][0] / row[-1][0] for row in rows) for k in range(len(policies))]
    cells.append(["geometric mean", *(f"{mean:.3f}" for mean in means), ""])
    print(as_text(cells))


if __name__ == "__main__":
    main()
