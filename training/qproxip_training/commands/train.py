"""`qproxip train`."""

import time
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from qproxip._extension.options import Option, with_options
from qproxip.errors import require_extra
from qproxip_training.commands.options import Address


def _options() -> list[Option]:
    """The base install lists this command too, and has no Pydantic."""
    if find_spec("pydantic") is None:
        return []
    from qproxip_training.runs import recipes

    return recipes.options()


@with_options(_options())
def train(
    config: Annotated[
        str | None, typer.Option(help="A TOML or JSON file of options, or `default` or `paper`.")
    ] = None,
    problems: Annotated[
        Path | None,
        typer.Option(help="Train on the problem files in this folder, whose names sort by age."),
    ] = None,
    check: Annotated[
        Path | None,
        typer.Option(help="A large instance, which chooses among the last few candidates."),
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            "--from", help="Fine-tune this name, file or version. With --problems, `default`."
        ),
    ] = None,
    resume: Annotated[
        str | None, typer.Option(help="Go on with this MLflow run, or with `latest`.")
    ] = None,
    output: Annotated[Path | None, typer.Option(help="Also write the policy here.")] = None,
    address: Address = None,
    **options: Any,
) -> None:
    """Train a policy with PPO, and register it as a new version of rl-qproxip.

    The run prints its plan first. If it gains nothing, it hands over the policy that it began from.
    """
    began = time.monotonic()
    require_extra("train", "ray", "torch", "mlflow", "gymnasium", "cma", "tqdm", "platformdirs")
    from qproxip_services import registry, tracking
    from qproxip_training.config import read_config
    from qproxip_training.runs import checkpoint, training
    from qproxip_training.runs.plan import Plan

    if output and (output.is_dir() or not output.parent.is_dir()):
        raise ValueError(f"--output {output} must name a file in a folder that exists")
    resumed = None
    if resume:
        if config or start or options:
            raise ValueError("--resume continues a run as it was set up; drop the other options")
        run = tracking.latest_stopped("train", checkpoint.TAG) if resume == "latest" else resume
        if run is None:
            raise ValueError("there is no stopped training run with a checkpoint to resume")
        progress, arrays = checkpoint.load(run)
        if problems and progress.problems:
            progress.problems = str(problems.resolve())
        if check:
            progress.check = str(check.resolve())
        typer.echo(f"resuming at step {progress.steps}")
        plan, resumed = Plan.resumed(progress), (run, arrays)
    else:
        values = {**(read_config(config) if config else {}), **options}
        policy = registry.find(start) if start else None
        if policy and values.setdefault("method", policy.method) != policy.method:
            raise ValueError(f"{start} steers {policy.method}, not {values['method']}")
        plan = Plan.new(values, policy, problems, check)
    trained = training.train(plan, address, began, resumed)
    typer.echo(f"registered {registry.MODEL} version {trained.version}; {trained.report}")
    if output:
        trained.policy.save(output)
