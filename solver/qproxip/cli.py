"""The `qproxip` command. It exits with 0 if solved, 1 if not, and 2 for bad input."""

import json
import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import qproxip
from qproxip import Problem, Result, Settings, Status
from qproxip.command_line import options_from
from qproxip.errors import ServiceError
from qproxip.formats import read_request
from qproxip.formats.answers import explanation_to_json, result_to_json

NOT_SOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_SHOWN_VARIABLES = 10

app = typer.Typer(
    help="Solve convex quadratic programs, and train and serve the policies that steer the solver.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
)
ProblemFile = Annotated[
    Path, typer.Argument(help="A .json, .mat, .npz, .mps or .qps file, gzipped or not.")
]


@app.command()
@options_from(Settings)
def solve(
    file: ProblemFile,
    policy: Annotated[
        str | None,
        typer.Option(help="default, mehrotra, paper, fixed or a file; with --server, a version."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print each iteration.")] = False,
    server: Annotated[str | None, typer.Option(help="Solve on the server at this URL.")] = None,
    **options: Any,
) -> None:
    """Solve a problem file. If it is infeasible or unbounded, say what causes that."""
    request = read_request(file)
    problem, settings = request.problem, {**request.settings, **options}
    chosen = policy or request.policy
    explanation = None
    if server:
        result, explanation = qproxip.Client(server)._solve(
            problem, chosen, request.warm_start, settings, explain=True
        )
    else:
        # A file's policy is a name, as over HTTP. One that only a registry knows cannot apply.
        if policy is None and chosen not in (None, *qproxip.policy.BUILT_IN):
            typer.echo(f"note: the policy {chosen!r} needs --server; using default", err=True)
            chosen = None
        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            result = qproxip.solve(
                problem,
                policy=str(chosen or "default"),
                warm_start=request.warm_start,
                verbose=verbose,
                **settings,
            )
        if result.certificate is not None:
            explanation = qproxip.explain(
                problem, result, time_limit=settings.get("time_limit", 10)
            )
    if as_json:
        answer = {**result_to_json(result), "explanation": explanation_to_json(explanation)}
        typer.echo(json.dumps(answer, default=lambda array: array.tolist(), allow_nan=False))
    else:
        typer.echo(_summary(problem, result) + (f"\n{explanation}" if explanation else ""))
    if result.status is not Status.solved:
        raise typer.Exit(NOT_SOLVED)


@app.command()
def convert(
    source: ProblemFile,
    target: Annotated[Path, typer.Argument(help="A .json, .mps or .qps file, with .gz to pack.")],
    fixed: Annotated[bool, typer.Option("--fixed", help="Write fixed-column MPS.")] = False,
) -> None:
    """Write a problem file in another format."""
    qproxip.write(qproxip.read(source), target, fixed=fixed)


def _summary(problem: Problem, result: Result) -> str:
    lines = {
        "status": result.status,
        "objective": f"{result.objective:.10g}",
        "iterations": result.iterations,
        "residuals": f"primal {result.primal_residual:.1e}, dual {result.dual_residual:.1e}, "
        f"gap {result.duality_gap:.1e}",
        "policy": result.policy,
    }
    if result.certificate is None:
        values = [f"{value:.6g}" for value in np.asarray(result.x[:_SHOWN_VARIABLES])]
        if problem.variable_names:
            values = [f"{n!r}={v}" for n, v in zip(problem.variable_names, values, strict=False)]
        more = result.x.size - len(values)
        lines["x"] = ", ".join(values) + (f" and {more} more (see --json)" if more else "")
    rows = [*lines.items(), *(("warning", warning) for warning in result.warnings)]
    return "\n".join(f"{label:<11}{text}" for label, text in rows)


def _add_other_commands() -> None:
    from importlib.metadata import entry_points

    for entry in entry_points(group="qproxip.commands"):
        command = entry.load()
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=entry.name)
        else:
            app.command(entry.name)(command)


def main() -> None:
    if sys.argv[1:2] not in (["solve"], ["convert"]):
        _add_other_commands()
    try:
        app(prog_name="qproxip")
    except (ValueError, MemoryError, ServiceError, OSError, ModuleNotFoundError) as error:
        typer.echo(f"error: {error}", err=True)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
