"""`qproxip train` and `qproxip evaluate`. Ray, torch and MLflow load only once a command runs."""

from pathlib import Path
from typing import Annotated, Any

import typer

from qproxip.command_line import options_from
from qproxip.errors import require_extra
from qproxip_training.config import TrainingConfig, read_config

Address = Annotated[
    str | None, typer.Option(help="A Ray cluster, such as head:6379. Unset, a local one starts.")
]


@options_from(TrainingConfig)
def train(
    config: Annotated[
        str | None, typer.Option(help="A TOML or JSON file of options, or `default` or `paper`.")
    ] = None,
    problems: Annotated[
        Path | None, typer.Option(help="Train on the problem files in this folder.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", help="Fine-tune this policy: name, file or version.")
    ] = None,
    resume: Annotated[
        str | None, typer.Option(help="Go on with this MLflow run, or with `latest`.")
    ] = None,
    output: Annotated[Path | None, typer.Option(help="Also write the policy here.")] = None,
    address: Address = None,
    **options: Any,
) -> None:
    """Train a policy with PPO, and register it as a new version of rl-qproxip."""
    require_extra("train", "ray", "torch", "mlflow", "gymnasium", "tqdm", "platformdirs")
    from qproxip_services import registry, tracking
    from qproxip_training import checkpoint
    from qproxip_training.training import Training, new_progress

    if output and (output.is_dir() or not output.parent.is_dir()):
        raise ValueError(f"--output {output} must name a file in a folder that exists")
    run, arrays = None, dict[str, Any]()
    if resume:
        if config or start or options:
            raise ValueError("--resume continues a run as it was set up; drop the other options")
        run = tracking.latest_unfinished("train") if resume == "latest" else resume
        if run is None:
            raise ValueError("there is no unfinished training run to resume")
        progress, arrays = checkpoint.load(run)
        if problems and progress.problems:
            progress.problems = str(problems.resolve())
        typer.echo(f"resuming at step {progress.steps}")
    else:
        values = {**(read_config(config) if config else {}), **options}
        policy = registry.find(start) if start else None
        if policy and values.setdefault("method", policy.method) != policy.method:
            raise ValueError(f"{start} steers {policy.method}, not {values['method']}")
        progress = new_progress(TrainingConfig.from_mapping(values), policy, problems)
    trained = Training(progress).run(address, run, arrays)
    typer.echo(f"registered {registry.MODEL} version {trained.version}; {trained.report}")
    if output:
        trained.policy.save(output)


def evaluate() -> None: ...
