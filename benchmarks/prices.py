"""Prices against finite differences of whole runs, on the first day of a case.

    python -m benchmarks.prices CASE [--gap 0.001]

Each change is made in every step. With the run's commitments held, a small one should save what the fixed
prices say. With units committed anew, a large one should save what the relaxed prices say, to within the
runs' gaps and a start. A price changes along the way, so the figures at both ends are given.
"""

import argparse
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

import pyfreq
from pyfreq import Constraint, Offer, Reserve, Settings, System, Unit
from pyfreq.arrays import Bools
from pyfreq.commitment.formulation.labelled import LabelledModel
from pyfreq.commitment.horizon.rolling import solve_windows
from pyfreq.commitment.prices import Commitments, Price
from pyfreq.commitment.search.solved import Solved
from pyfreq.methods import named_method
from pyfreq.methods.constrained import constrained

PRODUCT = Reserve(name="trial", dead_band_hz=0.015, full_hz=0.5, delay_s=0.1, ramp_s=0.5)


class Held(Constraint):
    """Holds every status at that of a schedule that fills the window."""

    def __init__(self, on: Bools) -> None:
        self.on = on

    def add_rows(self, model: LabelledModel) -> None:
        committed = model.system.unit_flags("committed")[:, None]
        model.problem.add_rows("held", model.on - self.on, lower=0, upper=0, where=committed)


class Change(NamedTuple):
    """`made` gives the case with so much more of something, whose price is at `place`, if it has places."""

    label: str
    kind: str
    name: str
    place: int | None
    made: Callable[[float], System]
    small: float
    large: float

    def price(self, solved: Solved, commitments: Commitments) -> float:
        """$ for one more throughout the day."""
        lengths_h = solved.schedule.lengths_h
        values = solved.marginal_values.get(Price(commitments, self.kind, self.name), 0 * lengths_h)  # type: ignore[arg-type]
        return float((values if self.place is None else values[self.place]) @ lengths_h)


def changes(system: System) -> Iterator[Change]:
    """At the bus with most load, in amounts that are scaled to the case."""
    place, peak_mw = int(system.load_mw.sum(axis=1).argmax()), float(system.load_mw.sum(axis=0).max())
    bus = system.buses[place].name

    def beside(**fields: object) -> System:
        return system.replace(units=[*system.units, Unit(name="trial", bus=bus, can_trip=False, **fields)])

    # A change of load would also change its damping, and any contingency that loses it.
    def energy(mw: float) -> System:
        return beside(kind="wind", max_mw=mw) if mw else system

    def inertia(mw_s: float) -> System:
        fields = {"kind": "condenser", "max_mw": 0, "inertia_s": 6, "damping_pu": 0}
        return beside(rating_mva=mw_s / 6, **fields) if mw_s else system

    def product(mw: float) -> System:
        offer = Offer(reserve=PRODUCT.name, bus=bus, max_mw=mw)
        return system.replace(reserves=[*system.reserves, PRODUCT], offers=[*system.offers, offer])

    yield Change("energy, MW", "energy", "", place, energy, peak_mw / 500, peak_mw / 25)
    yield Change("inertia, MW s", "service", "inertia", place, inertia, peak_mw / 20, peak_mw / 2)
    yield Change("a fast product, MW", "service", PRODUCT.name, -1, product, peak_mw / 500, peak_mw / 50)
    for row, outage in enumerate(system.contingencies):
        if outage.kind == "load" and not np.ptp(load_mw := system.load_mw[system.bus_index[outage.element]]):

            def smaller(mw: float, row: int = row, load_mw: float = load_mw[0]) -> System:
                outages = list(system.contingencies)
                outages[row] = outages[row].replace(share=outages[row].share - mw / load_mw)
                return system.replace(contingencies=outages)

            name, lost_mw = outage.contingency, outage.share * load_mw[0]
            yield Change(f"{name}, MW less", "contingency", name, None, smaller, lost_mw / 50, lost_mw / 10)


def solved_day(system: System, gap: float, held: Bools | None = None) -> Solved:
    """With no look-ahead, so that the day's cost is what is minimised."""
    settings = Settings(days=1, window_hours=24, gap=gap)
    system = settings.applied_to(system)
    method = constrained(named_method("cap"), [] if held is None else [Held(held)])
    method.prepare(system, settings, None)
    solved = next(solve_windows(system, settings.steps(system), settings, method))
    assert not solved.insecure
    return solved


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case")
    parser.add_argument("--gap", type=float, default=0.001)
    arguments = parser.parse_args()
    system, gap = pyfreq.load_case(arguments.case), arguments.gap
    plain = solved_day(system, gap)
    print("| One more | Commitments | Change | Saving, $ a day each | Fixed price | Relaxed price |")
    print("|---|---|---|---|---|---|")
    for change in changes(system):
        base = plain if change.made(0).checksum == system.checksum else solved_day(change.made(0), gap)
        for amount, holds in ((change.small, True), (change.large, False)):
            case = change.made(amount)
            on = np.vstack([base.schedule.on, base.schedule.on[: len(case.units) - len(system.units)]])
            before = solved_day(change.made(0), 0, base.schedule.on) if holds else base
            after = solved_day(case, 0, on) if holds else solved_day(case, gap)
            saving = (before.objective - after.objective) / amount
            doubt = max(end.objective - end.bound for end in (before, after)) / amount
            fixed, relaxed = (
                " to ".join(f"{change.price(end, commitments):,.4g}" for end in (before, after))
                for commitments in ("fixed", "relaxed")
            )
            cells = "held" if holds else "free", f"{amount:,.0f}", f"{saving:,.4g} ± {doubt:,.2g}", fixed
            print("|", " | ".join([change.label, *cells, "" if holds else relaxed]), "|", flush=True)


if __name__ == "__main__":
    main()
