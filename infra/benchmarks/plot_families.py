"""plot_families.py REPORTS PICTURE draws the families' plot from what run.sh has written."""

import csv
import sys
from collections import Counter
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

BARS = {
    "default (cold)": ("no start", "#b8c4d0"),
    "default": ("warm start", "#6f9bd1"),
    "learned (cold)": ("learned start", "#2f62b3"),
    "learned": ("both", "#102a5c"),
}

totals = {}
for file in sorted(Path(sys.argv[1]).glob("*/results.csv")):
    seconds = Counter()
    for row in csv.DictReader(file.read_text().splitlines()):
        seconds[row["solver"]] += float(row["seconds"] or "nan")
    if BARS.keys() | {"piqp"} <= seconds.keys():
        totals[file.parent.name.removeprefix("scenarios_")] = seconds

figure = Figure(figsize=(9.5, 3.6), layout="constrained")
axes, places = figure.subplots(), np.arange(len(totals))
for shift, (solver, (label, colour)) in zip((-0.3, -0.1, 0.1, 0.3), BARS.items(), strict=True):
    ratios = [seconds[solver] / seconds["piqp"] for seconds in totals.values()]
    axes.bar(places + shift, ratios, 0.2, label=label, color=colour)
axes.axhline(1, color="black", linewidth=1, label="PIQP")
axes.set_xticks(places, totals, rotation=25, ha="right")
axes.set(ylim=(0, 1.05), ylabel="time over PIQP's")
axes.legend(ncols=5, loc="upper left", bbox_to_anchor=(0, 0.92), frameon=False)
axes.spines[["top", "right"]].set_visible(False)
figure.savefig(sys.argv[2], dpi=100)
