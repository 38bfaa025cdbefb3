"""An evaluation's files: the rows as CSV, and one HTML page that needs nothing else."""

import base64
import csv
import io
from collections.abc import Sequence
from dataclasses import astuple, fields
from html import escape
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qproxip.named import as_cell
from qproxip_training.evaluation.measurement import Row
from qproxip_training.evaluation.summary import Table, show

_STYLE = (
    "body{font:15px system-ui,sans-serif;margin:2em}table{border-collapse:collapse}img{width:60em;"
    "max-width:100%}td,th{padding:.2em .8em;text-align:left;border-bottom:1px solid #ddd}"
    "td{white-space:nowrap}"
)


def _plain(text: str) -> str:
    """Matplotlib reads dollar signs as mathematics, and hides labels that start with _."""
    return text.encode(errors="replace").decode().replace("$", r"\$").lstrip("_")


def profiles(table: Table, title: str) -> Figure:
    """The share of problems solved within a factor of the fastest, and within a time."""
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    figure.suptitle(_plain(title))
    times = np.array([table.times(solver) for solver in table.solvers])
    fastest = np.where(np.isfinite(times).any(axis=0), times.min(axis=0), 1)
    panels = (
        (times / fastest, "time over the fastest solver's", "Performance profile"),
        (times, "seconds", "Data profile"),
    )
    for axes, (values, label, name) in zip(figure.subplots(1, 2), panels, strict=True):
        finite = values[np.isfinite(values)]
        left, right = (finite.min(), 1.5 * finite.max()) if finite.size else (1, 2)
        for solver, own in zip(table.solvers, values, strict=True):
            edges = np.concatenate([[left], np.sort(own[np.isfinite(own)]), [right]])
            shares = np.searchsorted(np.sort(own), edges, side="right") / own.size
            axes.step(edges, shares, where="post", label=_plain(solver))
        axes.set(xscale="log", xlim=(left, right), ylim=(0, 1.02), xlabel=label, title=name)
        axes.set_ylabel("share of problems solved")
        axes.xaxis.set_major_formatter("{x:g}")
        narrow = right < (5 if values is times else 10) * left
        axes.xaxis.set_minor_formatter("{x:g}" if narrow else "")
        axes.grid(alpha=0.3)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return as_cell(value) if not value.isdecimal() else value
    return "" if isinstance(value, float) and np.isnan(value) else value


def write_csv(rows: Sequence[Row], path: Path) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="replace") as file:
        writer = csv.writer(file)
        writer.writerow(field.name for field in fields(Row))
        writer.writerows(map(_cell, astuple(row)) for row in rows)


def _html_table(cells: Sequence[Sequence[str]]) -> str:
    def line(values: Sequence[str], tag: str) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(value)}</{tag}>" for value in values) + "</tr>"

    return f"<table>{line(cells[0], 'th')}{''.join(line(row, 'td') for row in cells[1:])}</table>"


def write_report(table: Table, title: str, folder: Path) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    write_csv(table.rows, folder / "results.csv")
    picture = io.BytesIO()
    profiles(table, title).savefig(picture, format="png", dpi=100)
    (folder / "profiles.png").write_bytes(picture.getvalue())
    details = [[field.name.replace("_", " ") for field in fields(Row)]]
    details += [list(map(show, astuple(row))) for row in table.rows]
    page = f"""<!doctype html><html lang="en"><meta charset="utf-8">
<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>
<p>Every answer was checked apart from its solver. A ratio is a geometric mean over the problems
that both solvers solve, with a 95% bootstrap interval. Times include set-up.</p>
{_html_table(table.summary_cells())}
<p><img alt="Profiles" src="data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}">
<h2>Every solve</h2>{_html_table(details)}</html>"""
    (folder / "report.html").write_text(page, encoding="utf-8", errors="replace")
