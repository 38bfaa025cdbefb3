"""`qproxip evaluate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from qproxip import Settings
from qproxip.errors import require_extra
from qproxip_training.commands.options import Address
from qproxip_training.problems import SUITES, check_suite

_USUAL_PAST = 0.7


def evaluate(
    problems: Annotated[
        list[Path] | None, typer.Option(help="A problem file or a folder of them; repeatable.")
    ] = None,
    suite: Annotated[str, typer.Option(help=f"Or generated: {', '.join(SUITES)}.")] = "mixed",
    count: Annotated[int, typer.Option(min=1, help="How many to generate.")] = 200,
    smallest: Annotated[int | None, typer.Option(min=1, help="Only the N smallest files.")] = None,
    solvers: Annotated[
        str,
        typer.Option(
            help="Policies (names, files, versions, or `learned` for a start fitted to the past; "
            "add :dense to pass dense arrays, or :vertex to ask for one) and peers (piqp, "
            "piqp:dense, piqp:multistage, daqp, clarabel, osqp, proxqp, proxqp:dense, and for LPs "
            "highs, highs:ipx, highs:hipo and highs:vertex), with commas. The last is the baseline."
        ),
    ] = "default,mehrotra",
    eps: Annotated[
        float | None, typer.Option(help="Absolute tolerance. Unset, 1e-6 or the suite's own.")
    ] = None,
    relative: Annotated[bool, typer.Option("--relative", help="Make it relative too.")] = False,
    time_limit: Annotated[float, typer.Option(min=0.01, max=1e6, help="For each solve.")] = 60,
    sequence: Annotated[
        bool, typer.Option("--sequence", help="Reach each problem by updating the one before.")
    ] = False,
    output: Annotated[Path, typer.Option(help="Folder for the report.")] = Path("reports/latest"),
    cpus: Annotated[
        int | None, typer.Option(min=1, help="Local workers; 1 gives the cleanest times.")
    ] = None,
    address: Address = None,
    past: Annotated[
        float | None,
        typer.Option(min=0, max=1, help="The first share, not timed. With `learned`, 0.7."),
    ] = None,
    rounds: Annotated[
        int, typer.Option(min=1, help="Turns that each solver takes on a problem; its best counts.")
    ] = 1,
) -> None:
    """Compare policies and other solvers, check every answer, and log the result to MLflow."""
    require_extra("train", "ray", "mlflow", "matplotlib", "tqdm", "platformdirs")
    from qproxip_services import ray_cluster, registry
    from qproxip_training.evaluation import contenders, peers, running
    from qproxip_training.evaluation.sequence import learned, with_cold_starts
    from qproxip_training.evaluation.summary import as_text

    if sequence and rounds > 1:
        raise ValueError("--sequence chooses its own number of turns, so leave out --rounds")
    names = list(dict.fromkeys(part.strip() for part in solvers.split(",")))
    absolute = Settings(eps_abs=1e-6 if eps is None else eps, eps_rel=0).eps_abs
    tolerances = absolute, absolute * relative
    sources: Sequence[running.Source]
    if problems:
        sources = running.from_files(problems, tolerances, smallest)
        title = ", ".join(path.resolve().name for path in problems[:3])
    else:
        check_suite(suite)
        given = tolerances if eps is not None or relative else None
        sources, title = [running.Generated(suite, i, given) for i in range(count)], suite
    if past is None:
        past = _USUAL_PAST if any(name.partition(":")[0] == "learned" for name in names) else 0
    cut = int(past * len(sources))
    if cut == len(sources):
        raise ValueError("--past leaves no problem to time")

    def contender(name: str) -> contenders.Contender:
        if name in peers.PEERS:
            return contenders.peer(name)
        if name.endswith(contenders.VERTEX):
            policy = name.removesuffix(contenders.VERTEX)
            return contenders.Contender(name, registry.find(policy), {"vertex": True})
        if (policy := name.removesuffix(contenders.DENSE)) == "learned":
            return learned(name, sources[:cut])
        return contenders.Contender(name, registry.find(policy))

    chosen, sources = list(map(contender, names)), sources[max(cut - sequence, 0) :]
    if sequence:
        if len(sources) < 2:
            raise ValueError("--sequence needs at least two problems")
        chosen = with_cold_starts(chosen)
    output.mkdir(parents=True, exist_ok=True)
    with ray_cluster.connect(address, cpus):
        table = running.run(sources, chosen, time_limit, sequence, rounds)
    typer.echo(as_text(table.summary_cells()))
    parameters = {
        "problems": title,
        "eps": eps,
        "relative": relative,
        "time_limit": time_limit,
        "rounds": rounds,
    }
    run = running.record(table, title, output, parameters)
    typer.echo(f"wrote {output / 'report.html'} and results.csv; MLflow run {run}")
