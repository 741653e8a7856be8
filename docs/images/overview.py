"""Draws the README's picture from two run folders: `python docs/images/overview.py CHEAPEST SECURE`.

They are the README's run, with and without `--method none`. Both panels show the hour in which the cheapest
schedule's nadir is the median of its hours, each after its own worst contingency.
"""

import sys
from pathlib import Path

from matplotlib.figure import Figure

import pyfreq
from pyfreq.report import plot_traces

if __name__ == "__main__":
    runs = dict(zip(("Cheapest schedule", "pyfreq's schedule"), map(pyfreq.open_run, sys.argv[1:])))
    by_nadir = runs["Cheapest schedule"].frequency["nadir_hz"].sort_values().index
    figure = Figure(figsize=(11, 4), layout="constrained")
    for ax, (name, run) in zip(figure.subplots(1, 2, sharey=True), runs.items()):
        plot_traces(run, ax=ax, time=by_nadir[len(by_nadir) // 2]).label_outer()
        title = f"{name}: {run.summary['insecure_hours']} of {run.summary['hours']} hours insecure"
        ax.set_title(title, loc="left", pad=40, weight="bold")
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=120)
