"""`qproxip policy` and `qproxip ui`: the registry from the command line."""

import json
import os
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

from qproxip.errors import require_extra

app = typer.Typer(help="List, export and promote registered policies.", no_args_is_help=True)
Reference = Annotated[
    str, typer.Argument(help="A version, an alias, `latest`, a built-in name or a file.")
]
FamilyKey = Annotated[str, typer.Argument(help="A family, as `list` names it.")]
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
    typer.echo(f"{'version':<8}{'created':<18}{'method':<21}{'name':<16} {'family':<13} aliases")
    for v in registry.versions():
        created = time.strftime("%Y-%m-%d %H:%M", time.localtime(v.created))
        named = ", ".join(alias for alias, number in aliases.items() if number == v.number)
        line = f"{v.number:<8}{created:<18}{v.method:<21}{v.name:<16} {v.family:<13} {named}"
        typer.echo(line.rstrip())


@app.command()
def show(reference: Reference) -> None:
    """Show a policy's shape, and how it was made."""
    policy = _registry().find(reference)
    document = policy.to_dict()
    provenance = document.get("provenance")
    if isinstance(provenance, dict):
        provenance.pop("curves", None)
        provenance.pop("seen", None)
    widths = [len(document["features"]), *(len(layer["bias"]) for layer in document["layers"])]
    shown = {"name": document.get("name"), "method": document["method"], "widths": widths}
    if policy.shape:
        shown |= {"family": policy.family, "shape": policy.shape}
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
    problems: Annotated[
        Path | None, typer.Option(help="Judge on those of these files that it never saw.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Promote without judging.")] = False,
    alias: Annotated[
        str | None, typer.Option(help="Give it this name, and leave the champions as they are.")
    ] = None,
) -> None:
    """Make a version champion, if it solves no fewer with less work. Exits with 1 if not.

    A version with a learned start becomes the champion of its family alone. With --alias, it must
    beat the version that has that name, or else `champion`.
    """
    registry = _registry()
    number = registry.version_of(version)
    family = registry.describe(number).family
    title = registry.alias_of(family) if alias is None else registry.checked_alias(alias)
    holder = registry.aliases().get(title)
    rival = holder or registry.version_of(registry.CHAMPION)
    if not force and number != rival:
        if family and not problems:
            raise ValueError(f"version {number} is for one family; judge it with --problems")
        instances = _unseen(problems, number) if problems else _generated(suite, count)
        if not _beats(number, rival, instances):
            stays = alias if alias and holder else registry.CHAMPION
            typer.echo(f"version {rival} stays {stays} (--force overrides)")
            raise typer.Exit(1)
    if alias is None:
        registry.promote(number)
        typer.echo(_crowned(number, family))
    else:
        registry.give_alias(alias, number)
        typer.echo(_named(number, alias))


def _beats(number: int, rival: int, instances: list[Any]) -> bool:
    from qproxip_services import registry
    from qproxip_training.scoring import Score

    ours, theirs = (Score.of(registry.load(each), instances) for each in (number, rival))
    typer.echo(
        f"of {len(instances)} problems, version {number} solves {ours.count} and version "
        f"{rival} solves {theirs.count}; the work ratio is {ours.work_over(theirs):.3f}"
    )
    return ours.beats(theirs)


def _generated(suite: str, count: int) -> list[Any]:
    from qproxip_training.problems import Purpose, generate

    return [generate(suite, Purpose.validation, number).cold() for number in range(count)]


def _unseen(folder: Path, number: int) -> list[Any]:
    from qproxip.formats import folders
    from qproxip_services import registry, tracking
    from qproxip_training.sources import own_problems

    instances = own_problems.read_instances(folders.problem_files(folder), 1e-8, 1e-9)
    with tracking.reaching_mlflow():
        trained_on = tracking.client().get_run(registry.describe(number).run).data.params
    from_them = trained_on.get("problems") == str(folder.resolve())
    if not (unseen := own_problems.unseen(instances, registry.load(number), from_them)):
        raise ValueError(f"version {number} was trained on every problem in {folder}")
    return unseen


def _crowned(number: int | None, family: str) -> str:
    if number is None:
        return f"the family {family} is left to champion"
    return f"version {number} is champion" + f" of the family {family}" * bool(family)


def _named(number: int | None, alias: str) -> str:
    return f"the alias {alias} is removed" if number is None else f"version {number} is {alias}"


@app.command()
def rollback(
    family: Annotated[str, typer.Option(help="Undo it for this family, as `list` names it.")] = "",
    alias: Annotated[str | None, typer.Option(help="Undo it for this alias.")] = None,
) -> None:
    """Undo the latest promotion. A family is then pinned, until `unpin`."""
    if alias is None:
        typer.echo(_crowned(_registry().rollback(family), family))
    elif family:
        raise ValueError("give --family or --alias, but not both")
    else:
        typer.echo(_named(_registry().take_back_alias(alias), alias))


@app.command()
def pin(
    family: FamilyKey,
    version: Annotated[str, typer.Argument(help="One of its versions, or `none` for `champion`.")],
) -> None:
    """Hold a family to a version, whatever the learner finds."""
    registry = _registry()
    number = None if version == "none" else registry.version_of(version)
    registry.pin(family, number)
    typer.echo(_crowned(number, family))


@app.command()
def unpin(family: FamilyKey) -> None:
    """Let the learner replace a family's version again."""
    _registry().unpin(family)


@app.command()
def delete(version: Annotated[int, typer.Argument(help="A version that has no alias.")]) -> None:
    """Delete a version with its files, which deleting it in MLflow keeps."""
    registry = _registry()
    from qproxip_services import pruning

    pruning.delete(registry.describe(registry.version_of(version)))


@app.command()
def prune(
    keep: Annotated[int, typer.Option(min=1, help="The latest versions of each family.")] = 5,
) -> None:
    """Delete the learner's older versions, those of earlier releases too. Aliased ones stay."""
    _registry()
    from qproxip_services import pruning

    typer.echo(f"deleted {len(pruning.prune(keep, older_too=True))} versions")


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
    require_extra("train", "ray", "gymnasium", "cma", "tqdm", "platformdirs")
    from qproxip_services import ray_cluster
    from qproxip_training.problems import Purpose, generate
    from qproxip_training.searching.constant_search import best_constant

    instances = [generate(suite, Purpose.train, i).cold() for i in range(count)]
    with ray_cluster.connect():
        policy, cost = best_constant(method, instances, generations, seed)
    policy.save(file)
    typer.echo(f"the best constant action does {cost:.3f} of the hand rule's work on these")


def ui(port: Annotated[int, typer.Option(min=1, max=65535)] = 5000) -> None:
    """Open MLflow's pages on the embedded store, at 127.0.0.1."""
    _registry()
    from qproxip_services import tracking
    from qproxip_services.config import home
    from qproxip_services.processes import module_command

    uri = tracking.tracking_uri()
    if uri.startswith("http"):
        raise ValueError("MLFLOW_TRACKING_URI names a server, which has these pages itself")
    typer.echo(f"MLflow's pages for {uri} are at http://127.0.0.1:{port}")
    options = [f"--backend-store-uri={uri}", "--host=127.0.0.1", f"--port={port}", "--workers=1"]
    os.environ["MLFLOW_SERVER_ENABLE_JOB_EXECUTION"] = "false"
    # MLflow's server imports from its working folder.
    os.chdir(home())
    os.execv(sys.executable, module_command("mlflow", "server", *options, "--no-serve-artifacts"))
