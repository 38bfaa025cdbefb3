"""The `qproxip` command. It exits with 0 if solved, 1 if not, and 2 for bad input."""

import json
import sys
import time
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import typer

import qproxip
from qproxip import Policy, Problem, Result, Settings, Status
from qproxip._extension.options import options_of, with_options
from qproxip._extension.watching import watch
from qproxip.errors import ServiceError
from qproxip.explanation import explaining_seconds, explanation_to_json
from qproxip.formats import read_request, write_request
from qproxip.formats.answers import result_to_json
from qproxip.named import by_name, checked_target
from qproxip.settings import with_usual_threads

NOT_SOLVED, BAD_INPUT, INTERRUPTED = 1, 2, 130
_SHOWN_VARIABLES = 10

app = typer.Typer(
    help="Solve convex quadratic programs, and train and serve the policies that steer the solver.",
    epilog="AMPL, Pyomo and JuMP call it as `qproxip STUB -AMPL [OPTION=VALUE ...]`.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode="markdown",
    context_settings={"help_option_names": ["-h", "--help"]},
)
ProblemFile = Annotated[
    Path,
    typer.Argument(
        help="A .json, .mat, .npz, .mps, .qps, .lp or .nl file, packed or not; - is standard input."
    ),
]
RelaxIntegers = Annotated[
    bool, typer.Option("--relax-integers", help="Let integer variables take fractions.")
]


def _show_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"qproxip {qproxip.__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool,
        typer.Option("--version", "-v", callback=_show_version, is_eager=True, help="Print it."),
    ] = False,
) -> None:
    pass


@app.command()
@with_options(options_of(Settings))
def solve(
    file: ProblemFile,
    policy: Annotated[
        str | None,
        typer.Option(help="default, mehrotra, paper, fixed or a file; with --server, a version."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the result as JSON.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="Write the solution by name, as .csv or .json."),
    ] = None,
    verbose: Annotated[bool, typer.Option("--verbose", help="Print the log.")] = False,
    server: Annotated[str | None, typer.Option(help="Solve on the server at this URL.")] = None,
    relax_integers: RelaxIntegers = False,
    **options: Any,
) -> None:
    """Solve a problem file. If it is infeasible or unbounded, say what causes that."""
    if output and checked_target(output).resolve() == file.resolve():
        raise ValueError("--output would overwrite the problem")
    request = read_request(file, relax_integers)
    problem, settings = request.problem, {**request.settings, **options}
    chosen = policy or request.policy
    explanation, interrupted = None, False
    started = time.perf_counter()
    if server:
        from qproxip.client import request_options

        sent = request_options(chosen, settings) | {"explain": True}
        listener = partial(typer.echo, err=as_json) if verbose else None
        reply = qproxip.Client(server)._solve(problem, sent, request.warm_start, listener)
        result, explanation = reply.result, reply.explanation
    else:
        # A file's policy is a name, as over HTTP. One that only a registry knows cannot apply.
        if policy is None and chosen not in (None, *qproxip.policy.BUILT_IN):
            typer.echo(f"note: the policy {chosen!r} needs --server; using default", err=True)
            chosen = None

        def solve_here(cancellation: qproxip.Cancellation) -> Result:
            own = with_usual_threads(settings, problem.P, problem.G, problem.A)
            solver = qproxip.Solver(
                problem, policy=str(chosen or "default"), verbose=verbose, **own
            )
            return solver.solve(request.warm_start, cancellation=cancellation)

        with redirect_stdout(sys.stderr if as_json else sys.stdout):
            result, interrupted = watch(solve_here, show=sys.stderr.isatty() and not verbose)
        if interrupted and result.status is Status.time_limit:
            result.warnings.append("Ctrl-C ended the solve")
    seconds = time.perf_counter() - started
    if result.certificate is not None and not (server or interrupted):
        explanation = qproxip.explain(
            problem, result, time_limit=explaining_seconds(settings.get("time_limit"), seconds)
        )
    if output:
        by_name(problem, result).write(output)
    if as_json:
        answer = result_to_json(result) | {
            "explanation": explanation_to_json(explanation),
            "solve_seconds": seconds,
            "solution": by_name(problem, result).to_dict(),
        }
        typer.echo(json.dumps(answer, default=lambda array: array.tolist(), allow_nan=False))
    else:
        typer.echo(_summary(problem, result, seconds) + (f"\n{explanation}" if explanation else ""))
    if result.status is not Status.solved:
        raise typer.Exit(INTERRUPTED if interrupted else NOT_SOLVED)


@app.command()
@with_options(options_of(Settings))
def learn(
    folder: Annotated[Path, typer.Argument(help="Past problems, whose names sort by age.")],
    output: Annotated[Path, typer.Option("--output", "-o", help="Write the policy here.")],
    policy: Annotated[str, typer.Option(help="The policy that is to get the start.")] = "default",
    relax_integers: RelaxIntegers = False,
    **settings: Any,
) -> None:
    """Learn a start from a folder of problems, for `qproxip solve --policy`."""
    from qproxip.formats.folders import problem_files, read_each

    if output.is_dir() or not output.parent.is_dir():
        raise ValueError(f"--output {output} must name a file in a folder that exists")
    files = [file for file in problem_files(folder) if file.resolve() != output.resolve()]
    if len(files) < len(problem_files(folder)):
        Policy.load(output)  # an earlier policy may be overwritten, but not a problem
    past = (replace(problem, name=file.name) for file, problem in read_each(files, relax_integers))
    qproxip.learn(past, policy=policy, name=folder.resolve().name, **settings).save(output)
    typer.echo(f"wrote {output}")


@app.command()
def convert(
    source: ProblemFile,
    target: Annotated[Path, typer.Argument(help="A .json, .mps or .qps file, with .gz to pack.")],
    fixed: Annotated[bool, typer.Option("--fixed", help="Write fixed-column MPS.")] = False,
    relax_integers: RelaxIntegers = False,
) -> None:
    """Write a problem file in another format."""
    request = read_request(source, relax_integers)
    write_request(request, target, fixed)
    notes = list(request.problem.warnings)
    if (
        request.settings or request.policy or request.warm_start
    ) and ".json" not in target.name.lower():
        notes.append("only JSON holds settings, a policy and a warm start; they were left out")
    for note in notes:
        typer.echo(f"warning: {note}", err=True)


def _summary(problem: Problem, result: Result, seconds: float) -> str:
    entries = problem.P.nnz + problem.A.nnz + problem.G.nnz
    lines = {
        "status": result.status,
        "objective": f"{result.objective:.10g}",
        "size": f"{problem.q.size} variables, {problem.b.size} equalities, "
        f"{problem.h.size} inequalities, {entries} non-zeros",
        "iterations": f"{result.iterations} ({result.interior_steps} interior-point and "
        f"{result.active_set_steps} active-set steps, from a {result.start} start)",
        "time": f"{seconds:.3g} s",
        "residuals": f"primal {result.primal_residual:.1e}, dual {result.dual_residual:.1e}, "
        f"gap {result.duality_gap:.1e}",
        "policy": result.policy,
    }
    if result.certificate is None:
        values = [f"{value:.6g}" for value in np.asarray(result.x[:_SHOWN_VARIABLES])]
        if problem.variable_names:
            values = [f"{n!r}={v}" for n, v in zip(problem.variable_names, values, strict=False)]
        more = result.x.size - len(values)
        lines["x"] = ", ".join(values) + (f" and {more} more (see --output)" if more else "")
    rows = [*lines.items(), *(("warning", warning) for warning in result.warnings)]
    return "\n".join(f"{label:<11}{text}" for label, text in rows)


def _add_other_commands() -> None:
    from importlib.metadata import entry_points

    from qproxip._remote import commands

    app.add_typer(commands.app, name="jobs")
    for entry in entry_points(group="qproxip.commands"):
        command = entry.load()
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=entry.name)
        else:
            app.command(entry.name)(command)


def main() -> None:
    arguments = sys.argv[1:]
    try:
        if "-AMPL" in arguments:
            from qproxip._tools import ampl

            return ampl.run(arguments)
        if arguments[:1] not in (["solve"], ["learn"], ["convert"], ["-v"]):
            _add_other_commands()
        app(prog_name="qproxip")
    except (ValueError, MemoryError, ServiceError, OSError, ModuleNotFoundError) as error:
        is_mute = isinstance(error, MemoryError) and not str(error)
        typer.echo(f"error: {'out of memory' if is_mute else error}", err=True)
        sys.exit(BAD_INPUT)
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
