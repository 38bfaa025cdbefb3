"""`qproxip policy` and `qproxip ui`: the registry from the command line."""

import getpass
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
Tolerance = Annotated[
    float | None, typer.Option(min=0, help="For --problems. Unset, that of the version's run.")
]


def _registry() -> Any:
    require_extra("train", "mlflow", "platformdirs", "filelock", "fsspec")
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
        notes = [
            v.verdict and v.verdict["summary"],
            v.promoted_by and f"promoted by {v.promoted_by}",
        ]
        if any(notes):
            typer.echo(f"{'':8}{'; '.join(filter(None, notes))}")


@app.command()
def show(reference: Reference) -> None:
    """Show a policy's shape, its verdict, and how it was made."""
    registry = _registry()
    policy = registry.find(reference)
    document = policy.to_dict()
    provenance = document.get("provenance")
    if isinstance(provenance, dict):
        provenance.pop("curves", None)
        provenance.pop("seen", None)
    widths = [len(document["features"]), *(len(layer["bias"]) for layer in document["layers"])]
    shown = {"name": document.get("name"), "method": document["method"], "widths": widths}
    if policy.shape:
        shown |= {"family": policy.family, "shape": policy.shape}
    if not registry.is_outside(reference):
        version = registry.describe(registry.version_of(reference))
        shown |= {"verdict": version.verdict, "promoted_by": version.promoted_by}
    typer.echo(json.dumps({**shown, "provenance": provenance}, indent=2))


@app.command()
def export(reference: Reference, file: Path) -> None:
    """Write a policy to a file, for `qproxip.solve(..., policy=FILE)`."""
    _registry().find(reference).save(file)


@app.command()
def promote(
    version: Annotated[str, typer.Argument(help="A version, an alias or `latest`.")],
    suite: Annotated[
        str | None, typer.Option(help="The gain must show on this suite. With --alias, `mixed`.")
    ] = None,
    count: Annotated[int, typer.Option(min=1, help="Generated problems to try it on.")] = 500,
    problems: Annotated[
        Path | None, typer.Option(help="The gain must show on those of these that it never saw.")
    ] = None,
    eps_abs: Tolerance = None,
    eps_rel: Tolerance = None,
    warm: Annotated[
        bool | None,
        typer.Option(help="Each starts from the previous answer. Unset, as in the version's run."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Promote without judging.")] = False,
    alias: Annotated[
        str | None, typer.Option(help="Give it this name, and leave the champions as they are.")
    ] = None,
) -> None:
    """Make a version champion, if it passes the gate. Exits with 1 if not.

    To become `champion`, it is tried on every kind of generated problem, and may lose over 5% on
    none. A version with a learned start becomes the champion of its family alone. With --alias, it
    must beat the version that has that name, or else `champion`.
    """
    registry = _registry()
    from qproxip_training import gate

    number = registry.version_of(version)
    family = registry.describe(number).family
    title = registry.alias_of(family) if alias is None else registry.checked_alias(alias)
    holder = registry.aliases().get(title)
    rival = holder or registry.version_of(registry.CHAMPION)
    if not force and number != rival:
        usage = {"eps_abs": eps_abs, "eps_rel": eps_rel, "warm": warm}
        given = {name: value for name, value in usage.items() if value is not None}
        grounds = gate.Grounds(problems, suite, count, given)
        verdict = gate.try_version(number, rival, grounds, title == registry.CHAMPION)
        registry.keep_verdict(number, verdict.to_dict())
        typer.echo(f"version {number}: {verdict}")
        if verdict.refusal:
            stays = title if holder else registry.CHAMPION
            typer.echo(f"version {rival} stays {stays} (--force overrides)")
            raise typer.Exit(1)
    by = _user() + ", with --force" * force
    if alias is None:
        registry.promote(number, by)
        typer.echo(_crowned(number, family))
    else:
        registry.give_alias(alias, number, by)
        typer.echo(_named(number, alias))


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run under a number that has no name
        return f"user {os.getuid()}"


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
    suite: Annotated[str, typer.Option(help="The generated suite to search on.")] = "mixed",
    count: Annotated[int, typer.Option(min=1, help="Training problems.")] = 300,
    generations: Annotated[int, typer.Option(min=1)] = 30,
    seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """Search for the best constant action, a rival for learned policies, and write it to FILE."""
    require_extra("train", "ray", "gymnasium", "cma", "tqdm", "platformdirs")
    from qproxip_services import ray_cluster
    from qproxip_training.problems import Purpose, generate
    from qproxip_training.stages.search.constant import best_constant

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
