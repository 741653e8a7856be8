"""The report pages, and a run's figures as functions that return matplotlib axes."""

from pyfreq.report.buses import plot_bus_nadirs, plot_network, weak_buses
from pyfreq.report.commitment import plot_commitment
from pyfreq.report.dispatch import plot_dispatch
from pyfreq.report.hourly import plot_nadir, plot_rocof
from pyfreq.report.page import write_report
from pyfreq.report.restrictions import held_back, plot_held_back
from pyfreq.report.traces import plot_traces

__all__ = [
    "held_back",
    "plot_bus_nadirs",
    "plot_commitment",
    "plot_dispatch",
    "plot_held_back",
    "plot_nadir",
    "plot_network",
    "plot_rocof",
    "plot_traces",
    "weak_buses",
    "write_report",
]
