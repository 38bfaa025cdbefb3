"""`qproxip jobs`: a study on a server, from the command line."""

import filecmp
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

import qproxip
from qproxip._extension.options import options_of, with_options
from qproxip._reporting.units import duration_text
from qproxip.errors import InvalidProblemError
from qproxip.formats import read_request
from qproxip.formats.folders import problem_files, skip

if TYPE_CHECKING:
    from qproxip._remote.job import Job

_NOT_SOLVED, _BAD_INPUT = 1, 2
# In bytes. With an id and a suffix, that stays within any file system's limit on a name.
_LONGEST_STEM = 200
_USUAL_SERVER = "http://127.0.0.1:8000"

app = typer.Typer(help="Queue solves on a server, and fetch their answers.", no_args_is_help=True)
Server = Annotated[str, typer.Option(envvar="QPROXIP_SERVER", help="The server's URL.")]
Ids = Annotated[list[str], typer.Argument(help="As `submit` and `list` print them.")]
AsArrays = Annotated[bool, typer.Option("--npz", help="Write each answer as arrays, not as JSON.")]


def _printable(text: str) -> str:
    """Another user's text must not steer this terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def _standing(job: "Job") -> str:
    document = job._document
    if job.state == "queued":
        return f"place {job.place}"
    if failure := document.get("failure"):
        return str(failure["detail"])
    if summary := document.get("summary"):
        objective = (
            "" if summary["objective"] is None else f", objective {summary['objective']:.10g}"
        )
        words = [f"{summary['status']}{objective}", *summary["warnings"]]
        return f"{'; '.join(words)} ({duration_text(summary['solve_seconds'])})"
    if job.state != "running":
        return ""
    gap = "" if job.gap is None else f", step {job.step}, gap {job.gap:.1e}"
    seconds = max(time.time() - document["started"], 0)
    return f"{job.phase or 'starting'}{gap} ({duration_text(seconds)})"


def _show(job: "Job") -> None:
    line = f"{job.id}  {job.state:<9}  {job.name:<20}  {_standing(job)}"
    typer.echo(_printable(line).rstrip())


def _place(answer: Path, job: "Job", suffix: str) -> Path:
    """Gives the answer the job's name, with its id too if another answer has that name."""
    name = re.sub(r"[^\w.-]", "_", job.name).lstrip(".-")
    stem = name.encode()[:_LONGEST_STEM].decode(errors="ignore") or job.id
    target = answer.with_name(f"{stem}.answer.{suffix}")
    try:
        target.touch(exist_ok=False)
    except FileExistsError:
        if not filecmp.cmp(answer, target, shallow=False):
            target = answer.with_name(f"{stem}-{job.id}.answer.{suffix}")
    return answer.replace(target)


def _fetch(jobs: list["Job"], folder: Path, as_arrays: bool) -> bool:
    """Returns whether all were solved."""
    suffix = "npz" if as_arrays else "json"
    for job in jobs:
        job._wait(None, None)
        _show(job)
        if job.state != "done":
            continue
        unfinished = folder / f"{job.id}.part"
        try:
            with unfinished.open("wb") as file:
                job._download(f"answer?format={suffix}", file)
            typer.echo(_printable(f"wrote {_place(unfinished, job, suffix)}"))
        finally:
            unfinished.unlink(missing_ok=True)
    return all(job._document.get("summary", {}).get("status") == "solved" for job in jobs)


@app.command()
@with_options(options_of(qproxip.Settings))
def submit(
    paths: Annotated[list[Path], typer.Argument(help="Problem files, or folders of them.")],
    server: Server = _USUAL_SERVER,
    policy: Annotated[str | None, typer.Option(help="A version, an alias or a name.")] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Wait, and write the answers here.")
    ] = None,
    as_arrays: AsArrays = False,
    relax_integers: Annotated[
        bool, typer.Option("--relax-integers", help="Let integer variables take fractions.")
    ] = False,
    **settings: Any,
) -> None:
    """Queue a job for each file, under the file's name, and print its id."""
    from qproxip.client import request_options

    client = qproxip.Client(server)
    files = [file for path in paths for file in problem_files(path)]
    if output:
        output.mkdir(parents=True, exist_ok=True)
    jobs = []
    for file in files:
        try:
            request = read_request(file, relax_integers)
        except (InvalidProblemError, MemoryError) as error:
            skip(file, error)
            continue
        options = request_options(policy or request.policy, request.settings | settings)
        has_names = bool(request.problem.variable_names)
        options |= {"name": file.name, "named": has_names, "explain": request.explain}
        jobs.append(client._submit(request.problem, options, request.warm_start))
        _show(jobs[-1])
    all_solved = _fetch(jobs, output, as_arrays) if output else True
    if len(jobs) < len(files) or not all_solved:
        raise typer.Exit(_BAD_INPUT if len(jobs) < len(files) else _NOT_SOLVED)


@app.command("list")
def list_jobs(server: Server = _USUAL_SERVER) -> None:
    """Show the server's jobs, newest first."""
    for job in qproxip.Client(server).jobs():
        _show(job)


@app.command()
def fetch(
    ids: Ids,
    output: Annotated[Path, typer.Option("--output", "-o", help="A folder.")] = Path(),
    as_arrays: AsArrays = False,
    server: Server = _USUAL_SERVER,
) -> None:
    """Wait for these jobs, and write each answer as NAME.answer.json."""
    jobs = list(map(qproxip.Client(server).job, dict.fromkeys(ids)))
    output.mkdir(parents=True, exist_ok=True)
    if not _fetch(jobs, output, as_arrays):
        raise typer.Exit(_NOT_SOLVED)


@app.command()
def log(
    id: str,
    follow: Annotated[bool, typer.Option("--follow", "-f", help="Go on until it ends.")] = False,
    server: Server = _USUAL_SERVER,
) -> None:
    """Print a job's log."""
    job = qproxip.Client(server).job(id)
    with suppress(TimeoutError):
        job._wait(None if follow else 0, lambda line: typer.echo(_printable(line)))


@app.command()
def cancel(ids: Ids, server: Server = _USUAL_SERVER) -> None:
    """Stop these jobs. Those that have ended keep their answers."""
    for job in list(map(qproxip.Client(server).job, dict.fromkeys(ids))):
        job.cancel()
        _show(job)


@app.command()
def remove(ids: Ids, server: Server = _USUAL_SERVER) -> None:
    """Stop these jobs, and delete them with their answers and their logs."""
    for job in list(map(qproxip.Client(server).job, dict.fromkeys(ids))):
        job.remove()
        typer.echo(f"removed {job.id}")
