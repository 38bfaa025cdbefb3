"""All of the paper's experiments. `make paper` runs this module."""

from itertools import product
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from infra.benchmarks import paper_figures
from qproxip import Policy
from qproxip.policy import built_in
from qproxip_services import ray_cluster
from qproxip_training.evaluation import running
from qproxip_training.evaluation.contenders import Contender, peer
from qproxip_training.evaluation.running import Generated
from qproxip_training.evaluation.summary import Table, as_text
from qproxip_training.problems import Purpose, generate

EPS = 1e-6
TOLERANCES = {"absolute": 0.0, "relative": EPS}
SUITES = {"validation": "paper_ln", "base_ten": "paper"}
OTHER_REWARD = Path(__file__).parent / "two_loop_policy_with_papers_reward.json"


def two_loop(most: int, paper_test: bool) -> list[Contender]:
    """With the paper's iteration limits. `fixed` comes last, as the baseline."""
    settings = {"max_outer_iter": most, "max_inner_iter": most, "max_iter": most * most}
    policies = {
        "paper": built_in("paper"),
        "paper's reward": Policy.load(OTHER_REWARD),
        "fixed": built_in("fixed"),
    }
    settings["paper_termination"] = paper_test
    return [Contender(name, policy, settings) for name, policy in policies.items()]


def head_to_head(table: Table) -> str:
    ours, fixed = table.times("paper"), table.times("fixed")
    both = np.isfinite(ours + fixed)
    speed_ups = np.divide(fixed, ours, out=np.zeros(ours.size), where=both)
    cells = [["problem", "fixed ms", "paper ms", "speed-up"]] + [
        [table.problems[i], *(f"{v:.2f}" for v in (1e3 * fixed[i], 1e3 * ours[i], speed_ups[i]))]
        for i in np.argsort(-speed_ups)[: min(10, both.sum())]
    ]
    medians = [
        f"{name} {1e3 * median:.3g} ms" if np.isfinite(median) else f"{name} solves under half"
        for name, median in (("paper", np.median(ours)), ("fixed", np.median(fixed)))
    ]
    return (
        f"paper is the faster of the two on {np.mean(ours < fixed):.0%}, and fixed on "
        f"{np.mean(fixed < ours):.0%}; median times: {', '.join(medians)}\n{as_text(cells)}"
    )


def main(
    output: Path = Path("reports/paper"),
    maros_meszaros: Annotated[Path | None, typer.Option(help="Its folder of .mat files.")] = None,
    count: int = 100,
    large_count: int = 12,
    limit: float = 5.0,
    cpus: int = 1,
) -> None:
    output.mkdir(parents=True, exist_ok=True)
    sections = []

    def report(name: str, title: str, table: Table) -> None:
        running.record(table, title, output / name, {"experiment": name})
        sections.append(f"## {title}\n{as_text(table.summary_cells())}\n{head_to_head(table)}")
        (output / "summary.txt").write_text("\n\n".join(sections) + "\n")
        typer.echo(sections[-1])

    sets = {
        label: [paper_figures.statistics(generate(suite, purpose, i)) for i in range(number)]
        for label, suite, purpose, number in (
            ("training", "paper_ln", Purpose.train, 10 * count),
            ("validation", "paper_ln", Purpose.test, count),
            ("10x", "paper_ln10x", Purpose.test, large_count),
        )
    }
    with ray_cluster.connect(cpus=cpus):
        for (name, suite), (kind, eps_rel) in product(SUITES.items(), TOLERANCES.items()):
            sources = [Generated(suite, i, (EPS, eps_rel)) for i in range(count)]
            table = running.run(sources, two_loop(25, paper_test=eps_rel == 0), limit)
            report(f"{name}_{kind}", f"{suite}, {kind} 1e-6", table)
        others = [Contender("default", built_in("default")), *map(peer, ("proxqp", "osqp", "piqp"))]
        sources = [Generated("paper_ln10x", i, (EPS, EPS)) for i in range(large_count)]
        table = running.run(sources, others + two_loop(25, paper_test=False), limit)
        report("scale10", "10x set, relative 1e-6", table)
        if maros_meszaros and maros_meszaros.is_dir():
            instances = running.from_files([maros_meszaros], (EPS, 0.0), smallest=count)
            table = running.run(instances, two_loop(50, paper_test=True), limit)
            report("maros_meszaros", f"The {count} smallest Maros-Meszaros problems", table)
            quick = np.minimum(table.times("paper"), table.times("fixed")) <= 1
            report("one_second", "Those solved within one second", table.subset(quick))
            sets["Maros-Meszaros"] = [paper_figures.statistics(i) for i in instances]
        else:
            typer.echo("no Maros-Meszaros folder: the maps use the validation set instead")
            instances = [generate("paper_ln", Purpose.test, i) for i in range(count)]
    settings = {"eps_abs": EPS, "eps_rel": 0.0, **two_loop(50, paper_test=True)[0].settings}
    trained = {"work reward": built_in("paper"), "paper's reward": Policy.load(OTHER_REWARD)}
    for name, figure in (
        ("maps", paper_figures.state_action_maps(built_in("paper"), instances, **settings)),
        ("training", paper_figures.training_curves(trained)),
        ("problems", paper_figures.problem_plots(sets)),
    ):
        figure.savefig(output / f"{name}.png", dpi=80)
