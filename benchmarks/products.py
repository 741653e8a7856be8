"""The cost of `cap` with response products and relays, against a brute-force search that shares no code.

    python -m benchmarks.products [CASES]

Each seeded case has one bus and one hour. A cheap cable can be lost, up to three condensers can be committed,
and the only response is what is bought. The search tries every commitment, and a grid of the cable's output
and the awards that it narrows in steps. Each trial is integrated directly.
"""

import sys
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd
from numba import njit

import pyfreq
from pyfreq import Bus, Offer, Relay, Reserve, System, Unit
from pyfreq.arrays import Floats

NEAR = 0.03
_LOAD_MW, _CABLE_MW, _OFFERED_MW, _NOMINAL_HZ = 3000.0, 500.0, 700.0, 50.0
_STEP_S, _END_S, _RINGING_S = 0.005, 16.0, 120.0


class Shapes(NamedTuple):
    """By product: its curve's three corners (or its trigger, with `latched`), its delay and its ramp."""

    corners_hz: Floats
    knee_share: Floats
    latched: Floats
    delay_s: Floats
    ramp_s: Floats

    @staticmethod
    def of(products: list[Reserve]) -> "Shapes":
        corners_hz = [
            [one.trigger_hz] * 3
            if one.trigger_hz
            else [one.dead_band_hz, one.knee_hz or one.full_hz, one.full_hz]
            for one in products
        ]
        rows = [[one.knee_share or 1, bool(one.trigger_hz), one.delay_s, one.ramp_s] for one in products]
        return Shapes(np.array(corners_hz, dtype=float), *np.array(rows, dtype=float).T.copy())


@njit
def integrate(
    inertia: float,
    damping: float,
    loss_mw: float,
    award_mw: Floats,
    shapes: Shapes,
    relay: Floats,
    end_s: float,
) -> tuple[float, float, float, float, bool]:
    """The deepest drop and highest rise in Hz, the MW triggered and tripped, and whether it rings on.

    Inertia is in MW s/Hz, and damping in MW/Hz. `relay` is a RoCoF over 0.5 s, a delay and the MW that trip.
    """
    count, steps = len(award_mw), int(end_s / _STEP_S)
    drop_hz, order, given = np.zeros(steps + 1), np.zeros((count, steps + 1)), np.zeros(count)
    trips_s = np.inf
    for step in range(steps):
        now_hz, power_mw = drop_hz[step], -loss_mw
        if trips_s == np.inf and abs(now_hz - drop_hz[max(step - int(0.5 / _STEP_S), 0)]) > 0.5 * relay[0]:
            trips_s = step * _STEP_S + relay[1]
        power_mw -= relay[2] * (step * _STEP_S >= trips_s)
        for one in range(count):
            start_hz, knee_hz, full_hz = shapes.corners_hz[one]
            knee = shapes.knee_share[one]
            if shapes.latched[one]:
                order[one, step] = max(order[one, step - 1], now_hz > start_hz)
            elif now_hz < knee_hz:
                order[one, step] = max(now_hz - start_hz, 0) / (knee_hz - start_hz) * knee
            else:
                order[one, step] = min(knee + (now_hz - knee_hz) / (full_hz - knee_hz + 1e-9) * (1 - knee), 1)
            wanted = order[one, max(step - round(shapes.delay_s[one] / _STEP_S), 0)]
            most = _STEP_S / (shapes.ramp_s[one] + 1e-9)
            given[one] += min(max(wanted - given[one], -most), most)
            power_mw += award_mw[one] * given[one]
        drop_hz[step + 1] = now_hz - _STEP_S * (power_mw + damping * now_hz) / inertia
    triggered_mw = (award_mw * given * shapes.latched).sum()
    earlier_hz, last_hz = np.ptp(drop_hz[steps // 2 : 3 * steps // 4]), np.ptp(drop_hz[3 * steps // 4 :])
    rings = last_hz > max(0.5 * earlier_hz, 0.005)
    return drop_hz.max(), -drop_hz.min(), triggered_mw, relay[2] * (trips_s < np.inf), rings


def seeded_case(seed: int, products: int, *, relay: bool = False) -> System:
    """With a fast and a slow product from batteries, and as the third, load that is triggered."""
    rng = np.random.default_rng(seed)
    draw, fixed = rng.uniform, {"bus": "a", "can_trip": False}
    spinning = {"kind": "condenser", "max_mw": 0, "inertia_s": 5, "damping_pu": 0, "reactance_pu": 0, **fixed}
    battery = {
        "kind": "storage",
        "max_mw": _OFFERED_MW,
        "energy_mwh": 4000,
        "cost_per_mwh": 500,
        "response": "none",
    }
    curve = ((0, draw(100, 500)),)
    units = [
        Unit(name="spinning", rating_mva=draw(3000, 6000), **spinning),
        *(Unit(name=f"condenser {n}", rating_mva=1500, cost_curve=curve, **spinning) for n in range(3)),
        Unit(name="supply", kind="infeed", max_mw=_LOAD_MW, cost_per_mwh=draw(8, 22), **fixed),
        Unit(name="cable", bus="a", kind="infeed", max_mw=_CABLE_MW, can_trip=True),
        Unit(name="roofs", kind="solar", max_mw=200, curtailable=False, response="none", **fixed),
        *(Unit(name=f"{name} battery", **battery, **fixed) for name in ("fast", "slow")),
    ]
    knee = {"knee_hz": 0.2, "knee_share": 0.05} if rng.random() < 0.5 else {}
    reserves = [
        Reserve(name="fast", dead_band_hz=0.015, full_hz=0.5, delay_s=draw(0.1, 0.5), ramp_s=0.5, **knee),
        Reserve(
            name="slow", dead_band_hz=0.015, full_hz=draw(0.2, 0.5), delay_s=draw(0.5, 2), ramp_s=draw(4, 10)
        ),
        Reserve(name="load", trigger_hz=draw(0.2, 0.45), delay_s=draw(0.3, 1.2), ramp_s=rng.choice([0, 1])),
    ]
    offers = [
        Offer(reserve="fast", unit="fast battery", price_per_mw_h=draw(8, 16), max_mw=_OFFERED_MW),
        Offer(reserve="slow", unit="slow battery", price_per_mw_h=draw(1, 4), max_mw=_OFFERED_MW),
        Offer(reserve="load", bus="a", price_per_mw_h=draw(5, 11), max_mw=draw(100, 300)),
    ]
    roofs = Relay(
        name="roofs", kind="unit", element="roofs", share=draw(0.1, 1), rocof_hz_s=draw(0.2, 0.4), delay_s=0.1
    )
    return System(
        name=f"products-{seed}",
        buses=[Bus(name="a")],
        units=units,
        reserves=reserves[:products],
        offers=offers[:products],
        relays=[roofs] * relay,
        times=pd.date_range("2030-01-01", periods=1, freq="h"),
        load_mw=[[_LOAD_MW]],
        available_mw={"roofs": [200]},
        frequency_hz=_NOMINAL_HZ,
        load_damping_pu=1.5,
        nadir_limit_hz=49.2,
        settled_limit_hz=49.5,
    )


def brute_force(system: System) -> tuple[float, Floats]:
    """The least cost of security, and its condensers, loss and awards."""
    unit, shapes = {one.name: one for one in system.units}, Shapes.of(list(system.reserves))
    damping = system.load_damping_pu * _LOAD_MW / _NOMINAL_HZ
    relay = np.array(
        next(([one.rocof_hz_s, one.delay_s, 200 * one.share] for one in system.relays), [np.inf, 0, 0])
    )
    prices = np.array(
        [-unit["supply"].cost_per_mwh, *(offer.price_per_mw_h for offer in system.offers)], dtype=float
    )
    most_mw = np.array([_CABLE_MW, *(offer.max_mw for offer in system.offers)], dtype=float)

    def secure(inertia: float, mw: Floats) -> bool:
        trial = inertia, damping, mw[0], mw[1:].copy(), shapes, relay
        drop_hz, rise_hz, triggered_mw, tripped_mw, _ = integrate(*trial, _END_S)
        # Every proportional product is full at the settled limit of 0.5 Hz.
        short_mw = mw[0] + tripped_mw - triggered_mw
        settles = -0.8 * damping <= short_mw <= 0.5 * damping + mw[1:] @ (1 - shapes.latched)
        return bool(settles and max(drop_hz, rise_hz) <= 0.8 and not integrate(*trial, _RINGING_S)[4])

    best = np.inf, np.zeros(0)
    for count in range(4):
        inertia = 2 * 5 * (unit["spinning"].rating_mva + 1500 * count) / _NOMINAL_HZ
        fixed = count * unit["condenser 0"].cost_curve[0][1] - prices[0] * _CABLE_MW
        centre_mw, reach_mw, least = most_mw / 2, most_mw / 2, np.inf
        for points in (13, *[7] * 9):
            axes = np.linspace(
                (centre_mw - reach_mw).clip(0), np.minimum(centre_mw + reach_mw, most_mw), points
            )
            trials = np.array(list(product(*axes.T)))
            for mw in trials[np.argsort(trials @ prices)]:
                if mw @ prices >= least or secure(inertia, mw):
                    centre_mw, least = (mw, mw @ prices) if mw @ prices < least else (centre_mw, least)
                    break
            reach_mw = reach_mw * 0.6
        best = min(best, (fixed + least, np.append(count, centre_mw)), key=lambda found: found[0])
    return best


def compared(seed: int, products: int, *, relay: bool = False, method: str = "cap") -> tuple[bool, float]:
    """Whether the run is secure, and its cost of security over the brute-force search's."""
    system = seeded_case(seed, products, relay=relay)
    run = pyfreq.run(system, method=method, gap=0)
    unsecured = system.units[system.unit_index["supply"]].cost_per_mwh * (_LOAD_MW - _CABLE_MW - 200)
    return run.summary["secure"], (run.summary["cost"] - unsecured) / brute_force(system)[0]


def main(cases: int = 6) -> int:
    """Prints each family's ratios, and fails if a run is insecure or too dear."""
    failed = False
    for products, relay in ((2, False), (3, False), (2, True)):
        secure, ratios = zip(*(compared(seed, products, relay=relay) for seed in range(cases)))
        family = f"{products} products{' and a relay' * relay}"
        print(f"{family}: {sum(secure)} of {cases} secure, at costs of {np.round(ratios, 3)}")
        failed |= not all(secure) or max(ratios) > 1 + NEAR
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
