"""Spreads an evaluation over Ray tasks, and records it in MLflow."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from qproxip.formats import folders
from qproxip_services import tracking
from qproxip_training.evaluation.contenders import Contender
from qproxip_training.evaluation.measurement import Row, measure
from qproxip_training.evaluation.report import write_report
from qproxip_training.evaluation.sequence import measure_sequence
from qproxip_training.evaluation.summary import Ratio, Table
from qproxip_training.problems import Instance, Purpose, generate, own_problems


@dataclass(frozen=True)
class Generated:
    """Stands for a generated problem until a worker makes it."""

    suite: str
    number: int
    tolerances: tuple[float, float] | None = None

    @property
    def name(self) -> str:
        return f"{self.suite}-{self.number}"

    def __call__(self) -> Instance:
        instance = generate(self.suite, Purpose.test, self.number)
        eps_abs, eps_rel = self.tolerances or (instance.eps_abs, instance.eps_rel)
        return replace(instance, eps_abs=eps_abs, eps_rel=eps_rel)


Source = Instance | Generated


def from_files(
    paths: Sequence[Path], tolerances: tuple[float, float], smallest: int | None = None
) -> list[Instance]:
    files = list(dict.fromkeys(f for path in paths for f in folders.problem_files(path)))
    files = sorted(files, key=lambda file: (file.stat().st_size, file.name))[:smallest]
    files.sort(key=folders.natural_order)
    instances = own_problems.read_instances(files, *tolerances)
    if not instances:
        raise ValueError("none of the problem files could be read")
    return instances


def run(
    sources: Sequence[Source],
    contenders: Sequence[Contender],
    limit: float,
    sequence: bool = False,
    rounds: int = 1,
) -> Table:
    """Ray must be connected. One problem's contenders run in turn on one worker."""
    import ray

    remote: Any = ray.remote(num_cpus=1)
    if sequence:
        return Table(ray.get(remote(measure_sequence).remote(sources, contenders, limit)))
    task, shared = remote(measure), ray.put(contenders)
    waiting = {task.remote(source, shared, limit, rounds): i for i, source in enumerate(sources)}
    rows: dict[int, list[Row]] = {}
    with tqdm(total=len(sources), unit="problem", mininterval=2) as bar:
        while waiting:
            (done,), _ = ray.wait(list(waiting))
            position = waiting.pop(done)
            try:
                rows[position] = ray.get(done)
            except (ray.exceptions.WorkerCrashedError, ray.exceptions.OutOfMemoryError):
                name = sources[position].name
                rows[position] = [Row(name, c.name, "worker lost") for c in contenders]
            bar.update()
    return Table([row for position in sorted(rows) for row in rows[position]])


def record(table: Table, title: str, folder: Path, parameters: dict[str, Any]) -> str:
    """Writes the report, and logs it with the summary's figures. Returns the MLflow run."""
    write_report(table, title, folder)
    figures: dict[str, float] = {}
    for solver in table.solvers:
        prefix = re.sub(r"[^A-Za-z0-9_-]+", "_", solver).strip("_")[-100:]
        for key, value in table.summary(solver).items():
            ends = ("", "_low", "_high")
            values = value if isinstance(value, Ratio) else (value,)
            figures |= {f"{prefix}/{key}{end}": v for end, v in zip(ends, values, strict=False)}
    run = tracking.start_run(title[:200], "evaluate", {**parameters, "solvers": table.solvers})
    with tracking.running(run):
        tracking.log_metrics(run, {k: v for k, v in figures.items() if math.isfinite(v)})
        for name in ("results.csv", "report.html", "profiles.png"):
            tracking.client().log_artifact(run, str(folder / name))
    return run
