"""Every trip of one hour, from a cold start: one shared eigendecomposition against one for each trip.

    python benchmarks/trips.py [CASE] [--hours N]
    python benchmarks/trips.py --synthetic BUSES UNITS

Times are CPU times on one thread. Both ways find each bus's nadir and the worst RoCoF over all trips.
"""

import argparse
import json
from collections.abc import Callable
from functools import partial
from time import process_time
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import Delaunay
from threadpoolctl import threadpool_limits

from pyfreq.arrays import Floats
from pyfreq.dynamics import NodalModel, Trip
from pyfreq.io import load_case
from pyfreq.security import LargestSecureLoss, audit
from pyfreq.security.contingencies import tested_trips
from pyfreq.settings import Limits
from pyfreq.system import Branch, Bus, System, Unit


def merit_order(system: System, hour: int) -> tuple[Floats, Floats]:
    """A plausible status and output: uncommitted units serve up to 75 % of load, the cheapest the rest."""
    hours, load_mw = range(hour, hour + 1), system.load_mw[:, hour].sum()
    most_mw, on = system.max_output_mw(hours)[:, 0], system.online_by_rule(hours)[:, 0].astype(float)
    power_mw = on * most_mw * ~system.unit_flags("stores_energy")
    power_mw *= min(1, 0.75 * load_mw / max(power_mw.sum(), 1))
    price = [u.cost_curve[-1][1] / u.max_mw if u.cost_curve and u.max_mw else 0 for u in system.units]
    for unit in np.argsort(price, kind="stable"):
        if system.units[unit].committed and power_mw.sum() < load_mw - 1e-6:
            wanted_mw = min(0.9 * most_mw[unit], load_mw - power_mw.sum())
            on[unit], power_mw[unit] = 1, max(wanted_mw, system.units[unit].min_mw)
    return on, power_mw


def synthetic(buses: int, units: int, *, reactance_pu: float = 0.0) -> System:
    """A random planar network. Each unit has a bus and parameters of its own; a third are grid-forming."""
    rng = np.random.default_rng(0)
    corners = np.sort(Delaunay(rng.random((buses, 2))).simplices, axis=1)
    lines = np.unique(np.vstack([corners[:, :2], corners[:, 1:]]), axis=0)
    plants = [
        Unit(
            name=f"u{bus}",
            bus=str(bus),
            kind="hydro" if number % 3 else "wind",
            max_mw=rng.uniform(50, 800),
            inertia_s=rng.uniform(2.5, 6),
            governor_s=rng.uniform(4, 9),
            reactance_pu=reactance_pu,
        )
        for number, bus in enumerate(rng.choice(buses, units, replace=False))
    ]
    return System(
        name=f"synthetic, {buses} buses, {units} units",
        buses=[Bus(name=str(bus)) for bus in range(buses)],
        branches=[
            Branch(name=f"{a}-{b}", from_bus=str(a), to_bus=str(b), reactance_pu=rng.uniform(0.01, 0.1))
            for a, b in lines
        ],
        units=plants,
        times=pd.date_range("2020-01-01", periods=1, freq="h"),
        load_mw=np.full((buses, 1), 400.0 * units / buses),
    )


def measure(case: str | System = "rts-paper", *, hours: int = 12, most_direct: int = 200) -> dict[str, Any]:
    """Means over hours spread through the case, in ms an hour, and the largest disagreements.

    Of more than `most_direct` trips, only the worst and the largest few are solved directly, and their time
    is scaled up; the disagreement then covers the worst nadir alone.
    """
    system = load_case(case) if isinstance(case, str) else case
    limits = Limits(nadir_hz=system.nadir_limit_hz or system.frequency_hz - 1)
    chosen = np.unique(np.linspace(0, system.hours - 1, hours).astype(int))
    with threadpool_limits(1):
        rows = pd.DataFrame([_one_hour(system, int(hour), limits, most_direct) for hour in chosen])
    mean, most = rows.mean(), rows.max()
    return {
        "case": system.name,
        "hours": len(rows),
        **{name: float(mean[name]) for name in ("trips", "audit_ms", "direct_ms", "broken_ms")},
        "slowest_audit_ms": float(most["audit_ms"]),
        "speedup": float(mean["direct_ms"] / mean["audit_ms"]),
        **{name: float(most[name]) for name in ("nadir_disagreement_hz", "rocof_disagreement_hz_s")},
    }


def _one_hour(system: System, hour: int, limits: Limits, most_direct: int) -> dict[str, float]:
    on, power_mw = merit_order(system, hour)
    result, audit_ms = _timed(lambda: audit(system, hour, on[:, None], power_mw[:, None], limits))
    _, broken_ms = _timed(partial(LargestSecureLoss(system, limits).broken, hour, on, power_mw))
    found, model = result.hours.iloc[0], NodalModel(system)
    units = solved = tested_trips(system.unit_flags("can_trip"), power_mw, "all")
    if len(units) > most_direct:
        solved = np.unique(
            [system.unit_index[found[c]] for c in ("worst_trip", "rocof_trip", "largest_trip")]
        )

    def direct() -> tuple[Floats, float]:
        responses = (model.simulate(on, Trip(u, power_mw[u]), system.load_mw[:, hour]) for u in solved)
        nadirs_hz, rocofs = zip(*((r.nadir_hz, r.rocof_hz_s(limits.rocof_window_s)) for r in responses))
        return np.min(nadirs_hz, axis=0), np.max(rocofs)

    (nadir_hz, rocof_hz_s), direct_ms = _timed(direct)
    miss_hz = nadir_hz - result.bus_nadir_hz.iloc[0] if solved is units else nadir_hz.min() - found.nadir_hz
    return {
        "trips": len(units),
        "audit_ms": audit_ms,
        "broken_ms": broken_ms,
        "direct_ms": direct_ms * len(units) / len(solved),
        "nadir_disagreement_hz": np.max(np.abs(miss_hz)),
        "rocof_disagreement_hz_s": abs(rocof_hz_s - found.rocof_hz_s),
    }


def _timed(work: Callable[[], Any]) -> tuple[Any, float]:
    start = process_time()
    return work(), 1e3 * (process_time() - start)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("case", nargs="?", default="rts-paper")
    parser.add_argument("--hours", type=int, default=12)
    parser.add_argument("--synthetic", type=int, nargs=2, metavar=("BUSES", "UNITS"))
    options = parser.parse_args()
    subject = synthetic(*options.synthetic) if options.synthetic else options.case
    print(json.dumps(measure(subject, hours=options.hours), indent=2))
