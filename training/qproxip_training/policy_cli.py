"""`qproxip policy`: the registry from the command line."""

import json
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from qproxip.errors import require_extra

app = typer.Typer(help="List, export and promote registered policies.", no_args_is_help=True)
Reference = Annotated[
    str, typer.Argument(help="A version, an alias, `latest`, a built-in name or a file.")
]
Suite = Annotated[str, typer.Option(help="The generated suite to judge on.")]


def _registry() -> Any:
    require_extra("train", "mlflow", "platformdirs")
    from qproxip_services import registry

    registry.seed()
    return registry


@app.command("list")
def list_versions() -> None:
    """List the versions of rl-qproxip."""
    registry = _registry()
    aliases = registry.aliases()
    typer.echo(f"{'version':<8}{'created':<18}{'method':<21}{'name':<16} aliases")
    for v in registry.versions():
        created = time.strftime("%Y-%m-%d %H:%M", time.localtime(v.created))
        named = ", ".join(alias for alias, number in aliases.items() if number == v.number)
        typer.echo(f"{v.number:<8}{created:<18}{v.method:<21}{v.name:<16} {named}".rstrip())


@app.command()
def show(reference: Reference) -> None:
    """Show a policy's shape, and how it was made."""
    document = _registry().find(reference).to_dict()
    provenance = document.get("provenance")
    if isinstance(provenance, dict):
        provenance.pop("curves", None)
    widths = [len(document["features"]), *(len(layer["bias"]) for layer in document["layers"])]
    shown = {"name": document.get("name"), "method": document["method"], "widths": widths}
    typer.echo(json.dumps({**shown, "provenance": provenance}, indent=2))


@app.command()
def export(reference: Reference, file: Path) -> None:
    """Write a policy to a file, for `qproxip.solve(..., policy=FILE)`."""
    _registry().find(reference).save(file)


@app.command()
def promote(
    version: Annotated[str, typer.Argument(help="A version, an alias or `latest`.")],
    suite: Suite = "mixed",
    count: Annotated[int, typer.Option(min=1, help="Validation problems.")] = 300,
    problems: Annotated[Path | None, typer.Option(help="Judge on these files instead.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Promote without judging.")] = False,
) -> None:
    """Make a version champion, if it solves no fewer with less work. Exits with 1 if not."""
    from qproxip_training import own_problems
    from qproxip_training.problems import Purpose, generate
    from qproxip_training.scoring import Score

    registry = _registry()
    number, current = registry.version_of(version), registry.version_of(registry.CHAMPION)
    candidate = registry.load(number)
    if not force and number != current:
        if problems:
            instances = own_problems.read_instances(
                own_problems.problem_files(problems), 1e-8, 1e-9
            )
        else:
            instances = [generate(suite, Purpose.validation, i).cold() for i in range(count)]
        ours, theirs = Score.of(candidate, instances), Score.of(registry.load(current), instances)
        typer.echo(
            f"of {len(instances)} problems, version {number} solves {ours.count} and version "
            f"{current} solves {theirs.count}; the work ratio is {ours.work_over(theirs):.3f}"
        )
        if not ours.beats(theirs):
            typer.echo(f"version {current} stays champion (--force overrides)")
            raise typer.Exit(1)
    registry.promote(number)
    typer.echo(f"version {number} is champion")


@app.command()
def rollback() -> None:
    """Undo the latest promotion."""
    typer.echo(f"version {_registry().rollback()} is champion")


@app.command()
def constant(
    file: Path,
    method: str = "predictor_corrector",
    suite: Suite = "mixed",
    count: Annotated[int, typer.Option(min=1, help="Training problems.")] = 300,
    generations: Annotated[int, typer.Option(min=1)] = 30,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Search for the best constant action, a rival for learned policies, and write it to FILE."""
    require_extra("train", "cma", "tqdm")
    from qproxip_training.constant_search import best_constant
    from qproxip_training.problems import Purpose, generate

    instances = [generate(suite, Purpose.train, i).cold() for i in range(count)]
    policy, cost = best_constant(method, instances, generations, seed)
    policy.save(file)
    typer.echo(f"the best constant action does {cost:.3f} of the hand rule's work on these")
