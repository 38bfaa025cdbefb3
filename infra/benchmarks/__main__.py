"""`python -m infra.benchmarks NAME` runs one of the project's own benchmarks, as `make` does."""

import typer

from infra.benchmarks import cores, overheads, paper_experiments, reducing, scaling, sweeps

app = typer.Typer(add_completion=False, no_args_is_help=True)
app.add_typer(cores.app, name="cores")
app.command("overheads")(overheads.main)
app.command("paper")(paper_experiments.main)
app.command("reducing")(reducing.main)
app.command("scaling")(scaling.main)
app.command("sweeps")(sweeps.main)
app()
