"""The cost of pyfreq's `none` schedule against PyPSA's own, on seeded random networks.

    python -m benchmarks.pypsa_random [--batches 16] [--size 15]

Together the networks set every input in PyPSA's table of attributes. Either the costs agree, or pyfreq must
warn of something that it does not model. PyPSA takes far longer to build a model than to solve one, so it
solves a batch of networks side by side in one.
"""

import argparse
import logging
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pypsa

import pyfreq
from benchmarks.markdown import table
from pyfreq.system.costs import POLYNOMIAL_TOLERANCE

SNAPSHOTS = 5
# Hours between the snapshots' times, and their weightings for the objective, stores and generators.
_MIXED = [1 / 12, 0.5, 3, 24, 1]
CLOCKS = (
    *(([hours] * SNAPSHOTS, [hours] * 3) for hours in (1, 3, 0.5, 1 / 12, 24)),
    (_MIXED, [_MIXED] * 3),
    ([2] * SNAPSHOTS, [2, 2, 7]),
    ([36] * SNAPSHOTS, [36] * 3),
    ([0.25] * SNAPSHOTS, [0.25] * 3),
    ([1] * SNAPSHOTS, [1, 2, 1]),
)
Parts = dict[tuple[str, str], dict[str, Any]]


class Draft:
    """A random network, as the attributes of each component. It starts as three buses in a loop."""

    def __init__(self, seed: int, *, quadratic: bool) -> None:
        self.rng, self.seed, self.parts = np.random.default_rng(seed), seed, Parts()
        for bus in "abc":
            self.set("Bus", bus, v_nom=220)
            self.set("Generator", f"buy {bus}", bus=bus, carrier="import", p_nom=500, marginal_cost=300)
            self.set(
                "Generator", f"spill {bus}", bus=bus, carrier="export", p_nom=500, p_min_pu=-1, p_max_pu=0
            )
        self.set("Load", "town", bus="a", p_set=self.series(40, 260))
        self.set("Line", "ab", bus0="a", bus1="b", x=self.number(10, 40), s_nom=self.number(60, 150))
        self.set("Line", "bc", bus0="b", bus1="c", x=self.number(10, 40), s_nom=150)
        self.set("Transformer", "ca", bus0="c", bus1="a", x=0.05, s_nom=self.number(60, 150))
        self.set("Generator", "coal", bus="b", carrier="coal", p_nom=130, marginal_cost=self.number(15, 40))
        self.set("Generator", "wind", bus="c", carrier="onwind", p_nom=90, p_max_pu=self.series(0, 1))
        # HiGHS takes a quadratic cost only where nothing is an integer.
        modelled = [each for each in MODELLED if not (quadratic and each in _WITH_INTEGERS)]
        for index in sorted(self.rng.choice(len(modelled), 3, replace=False)):
            modelled[index](self)
        if quadratic:
            self.plant()["marginal_cost_quadratic"] = self.number(0.01, 0.2)
        if seed % 3 == 0:
            others = _QUADRATIC if quadratic else OTHERS
            feature, (kind, name), attributes = others[seed // 3 % len(others)]
            if feature and (kind, name) not in self.parts:
                feature(self)
            self.set(
                kind,
                name,
                **{key: value(self) if callable(value) else value for key, value in attributes.items()},
            )

    def set(self, kind: str, name: str, **attributes: Any) -> dict[str, Any]:
        self.parts.setdefault((kind, name), {}).update(attributes)
        return self.parts[kind, name]

    def number(self, low: float, high: float) -> float:
        return round(float(self.rng.uniform(low, high)), 3)

    def series(self, low: float, high: float) -> list[float]:
        return [self.number(low, high) for _ in range(SNAPSHOTS)]

    def either(self, *choices: Any) -> Any:
        return choices[self.rng.integers(len(choices))]

    def plant(self) -> dict[str, Any]:
        """The plant that is a link, if there is one, and otherwise the coal unit."""
        keys = (("Process", "plant"), ("Link", "plant"), ("Generator", "coal"))
        return next(self.parts[key] for key in keys if key in self.parts)


def commitment(d: Draft) -> None:
    least = d.number(0.3, 0.5)
    before = d.either(
        {"up_time_before": 1},
        {"up_time_before": 3},
        {"up_time_before": 0, "down_time_before": 1},
        {"down_time_before": 2},
    )
    d.plant().update(
        committable=True,
        p_min_pu=least,
        min_up_time=d.either(0, 2, 3),
        min_down_time=d.either(0, 2, 3),
        **before,
    )
    d.plant().update(
        start_up_cost=d.number(0, 900), shut_down_cost=d.number(0, 200), stand_by_cost=d.number(0, 900)
    )
    d.plant().update(
        ramp_limit_start_up=least + d.number(0, 0.1), ramp_limit_shut_down=least + d.number(0, 0.1)
    )


def ramps(d: Draft) -> None:
    d.plant().update(
        ramp_limit_up=d.number(0.1, 0.4), ramp_limit_down=d.number(0.1, 0.4), p_init=d.either(np.nan, 100)
    )


def piecewise_cost(d: Draft) -> None:
    d.plant()["marginal_cost"] = {0.0: 0, d.number(0.2, 0.7): d.number(5, 30), 1.0: d.number(40, 320)}


def varying_cost(d: Draft) -> None:
    d.plant()["marginal_cost"] = d.series(10, 320)


def varying_limits(d: Draft) -> None:
    d.set("Generator", "chp", bus="a", carrier="gas CHP", p_nom=50, marginal_cost=d.number(30, 350))
    d.set(
        "Generator",
        "chp",
        **d.either({"p_min_pu": d.series(0, 0.5), "p_max_pu": d.series(0.5, 1)}, {"p_set": d.series(0, 50)}),
    )


def river(d: Draft) -> None:
    shape = d.either({"ramp_limit_up": 0.1, "ramp_limit_down": 0.2}, {"p_min_pu": 0.3}, {"sign": 0.5})
    d.set("Generator", "river", bus="a", carrier="ror", p_nom=80, marginal_cost=d.number(0, 60), **shape)


def neighbour(d: Draft) -> None:
    limits = d.either(
        {"p_min_pu": -0.5, "marginal_cost": d.series(5, 90)}, {"sign": -1, "marginal_cost": -d.number(20, 90)}
    )
    d.set("Generator", "neighbour", bus="b", carrier="interconnector", p_nom=60, **limits)


def fuel(d: Draft) -> None:
    d.set("Bus", "gas", carrier=d.either("gas", "AC"))
    d.set(
        "Generator",
        "well",
        bus="gas",
        carrier="gas",
        p_nom=d.either(1e4, np.inf, 170),
        marginal_cost=d.either(d.number(5, 20), d.series(5, 20)),
    )


def link_plant(d: Draft) -> None:
    fuel(d)
    efficiency = d.either(0.5, d.number(0.3, 0.6), d.series(0.3, 0.6), {0.0: 0.6, 0.5: 0.6, 1.0: 0.45})
    d.set(
        "Link",
        "plant",
        bus0="gas",
        bus1="a",
        carrier="CCGT",
        p_nom=240,
        efficiency=efficiency,
        marginal_cost=d.number(0, 5),
    )


def process_plant(d: Draft) -> None:
    fuel(d)
    rate = d.either(-2, d.series(-3, -2), {0.0: -2, 0.5: -2, 1.0: -2.5})
    d.set(
        "Process",
        "plant",
        bus0="gas",
        bus1="a",
        carrier="OCGT",
        p_nom=120,
        rate0=rate,
        rate1=d.either(1, 0.9),
    )


def storage_unit(d: Draft) -> None:
    d.set(
        "StorageUnit",
        "dam",
        bus="a",
        carrier=d.either("PHS", "battery"),
        p_nom=40,
        max_hours=d.number(1, 6),
        p_min_pu=-d.number(0, 1),
    )
    d.set(
        "StorageUnit",
        "dam",
        efficiency_store=d.number(0.7, 1),
        efficiency_dispatch=d.number(0.7, 1),
        standing_loss=d.either(0, 0.01),
    )
    d.set(
        "StorageUnit",
        "dam",
        state_of_charge_initial=d.number(0, 25),
        inflow=d.either(0, d.series(0, 20)),
        p_max_pu=d.either(1, d.series(0.3, 1)),
    )
    d.set("StorageUnit", "dam", marginal_cost=d.either(d.number(0, 20), d.series(0, 20)))


def store(d: Draft) -> None:
    levels = d.either(
        {"e_min_pu": -1, "e_max_pu": 0},
        {"e_min_pu": 0.1, "e_max_pu": 0.9, "e_initial": 30, "standing_loss": 0.005},
        {},
    )
    if _CELLS in d.parts:
        return
    d.parts[_CELLS] = {"bus": "a", "carrier": "battery", "e_nom": d.number(50, 150), **levels}
    if shape := d.either("", "one link", "two links"):
        d.set("Bus", "cells", carrier=d.either("battery", "AC"))
        d.set("Store", "cells", bus="cells")
    if shape == "one link":
        d.set(
            "Link",
            "inverter",
            **d.either({"bus0": "a", "bus1": "cells"}, {"bus0": "cells", "bus1": "a"}),
            p_nom=40,
            p_min_pu=-d.number(0.5, 1),
        )
    elif shape:
        d.set("Link", "in", bus0="a", bus1="cells", p_nom=40, efficiency=d.number(0.6, 1))
        d.set(
            "Link",
            "out",
            bus0="cells",
            bus1="a",
            p_nom=50,
            efficiency=d.number(0.6, 1),
            marginal_cost=d.number(0, 9),
            p_max_pu=d.either(1, d.series(0.3, 1)),
        )


def dc_link(d: Draft) -> None:
    d.set("Bus", "isle", v_nom=220)
    d.set("Generator", "sun", bus="isle", carrier="solar", p_nom=90, p_max_pu=d.series(0, 1))
    d.set("Load", "isle", bus="isle", p_set=0)
    shape = d.either(
        {"p_min_pu": -0.5}, {"efficiency": d.number(0.9, 1)}, {"ramp_limit_up": 0.1, "ramp_limit_down": 0.1}
    )
    d.set("Link", "cable", bus0="isle", bus1="a", p_nom=60, p_max_pu=0.9, **shape)


def branch_data(d: Draft) -> None:
    d.set("Line", "ab", s_max_pu=d.number(0.4, 1), v_ang_max=d.either(np.inf, 1.5))
    d.set("Line", "bc", type="Al/St 240/40 2-bundle 220.0", length=d.number(50, 200), num_parallel=2)
    d.set("Transformer", "ca", s_max_pu=d.number(0.4, 1), v_ang_max=d.either(np.inf, 1.5))
    typed = {"type": "100 MVA 220/110 kV", "tap_position": 3, "num_parallel": 2}
    d.set(
        "Transformer",
        "ca",
        **d.either(typed, {"tap_ratio": 1.1, "tap_side": 1, "model": "pi", "phase_shift": d.number(-1, 1)}),
    )


def switched_off(d: Draft) -> None:
    d.set("Load", "works", bus="b", p_set=-20, sign=1)
    d.set("Load", "closed", bus="a", p_set=50, active=False)
    d.set("Generator", "closed", bus="a", p_nom=99, active=False)
    d.set("StorageUnit", "closed", bus="a", p_nom=99, active=False)
    d.set("Store", "closed", bus="a", e_nom=99, active=False)
    for kind in ("Line", "Transformer", "Link", "Process"):
        rating = {"x": 1, "s_nom": 99} if kind in ("Line", "Transformer") else {"p_nom": 99}
        d.set(kind, f"closed {kind}", bus0="b", bus1="a", active=False, **rating)


def harmless(d: Draft) -> None:
    """Every input that does not change a dispatch, on every component that has it."""
    values = {
        "capital_cost": 9,
        "overnight_cost": 9,
        "discount_rate": 0.05,
        "fom_cost": 1,
        "build_year": 2000,
        "lifetime": 90,
    }
    values |= {f"{x}_nom_{end}": value for x in "pes" for end, value in (("min", 1), ("max", 1e5))}
    values |= {
        "terrain_factor": 2,
        "q_set": 5,
        "control": "PV",
        "weight": 2,
        "r": 0.001,
        "g": 1e-6,
        "b": 1e-6,
        "v_ang_min": -30,
    }
    values |= {
        "x": 5,
        "y": 50,
        "unit": "MW",
        "location": "north",
        "v_mag_pu_set": 1.02,
        "v_mag_pu_min": 0.9,
        "v_mag_pu_max": 1.1,
    }
    values |= {"length": 9, "type": "any", "carrier": "AC"}
    values |= {
        f"{name}_per_period": True
        for name in ("e_initial", "e_cyclic", "state_of_charge_initial", "cyclic_state_of_charge")
    }
    for feature, key in ((storage_unit, _DAM), (store, _CELLS), (dc_link, _CABLE), (process_plant, _PROCESS)):
        if key not in d.parts:
            feature(d)
    d.set("ShuntImpedance", "shunt", bus="a", g=0.001, b=0.001, sign=1)
    d.set("ShuntImpedance", "closed", bus="a", active=False)
    d.set("Generator", "coal", efficiency=0.4)
    d.set(
        "Carrier",
        "coal",
        co2_emissions=0.3,
        color="black",
        nice_name="Coal",
        max_growth=9,
        max_relative_growth=2,
    )
    for (kind, _), attributes in d.parts.items():
        skipped = {"type"} if kind in ("Line", "Transformer") else {"carrier"} if kind == "Bus" else set()
        attributes.update(
            {key: values[key] for key in values.keys() & inputs()[kind].keys() - attributes.keys() - skipped}
        )


def heat(d: Draft) -> None:
    fuel(d)
    d.set("Bus", "heat", carrier="heat")
    d.set("Load", "heat", bus="heat", p_set=d.series(10, 60))
    d.set("Generator", "boiler", bus="heat", carrier="boiler", p_nom=200, p_min_pu=-1, marginal_cost=20)


def lignite(d: Draft) -> None:
    d.set("Generator", "lignite", bus="a", carrier=f"lignite {d.seed}", p_nom=90, marginal_cost=5)
    d.set("GlobalConstraint", "quota", carrier_attribute=f"lignite {d.seed}", investment_period=np.nan)


MODELLED: tuple[Callable[[Draft], None], ...] = (
    *(link_plant, process_plant, commitment, commitment, ramps, piecewise_cost, varying_cost, varying_limits),
    *(river, neighbour, storage_unit, store, store, dc_link, branch_data, switched_off, harmless),
)
_WITH_INTEGERS = (link_plant, process_plant, commitment, piecewise_cost, harmless)
_COAL, _DAM, _CELLS = ("Generator", "coal"), ("StorageUnit", "dam"), ("Store", "cells")
_CABLE, _PROCESS = ("Link", "cable"), ("Process", "plant")
_ONE_SET = [np.nan, 0, *[np.nan] * (SNAPSHOTS - 2)]
_MAINTAINED = {
    "maintainable": True,
    "maintenance_duration": 0.05,
    "maintenance_pu": 0.5,
    "maintenance_events": 2,
}
_COMMITTED = {
    "committable": True,
    "p_min_pu": 0.1,
    "start_up_cost": 90,
    "shut_down_cost": 9,
    "stand_by_cost": 90,
}
_COMMITTED |= {"min_up_time": 2, "min_down_time": 2, "up_time_before": 0, "down_time_before": 1, "p_init": 0}
_COMMITTED |= {f"ramp_limit_{which}": 0.5 for which in ("up", "down", "start_up", "shut_down")}
Other = tuple[Callable[[Draft], None] | None, tuple[str, str], dict[str, Any]]
# What pyfreq models in part or not at all: what makes the component, the component, and its attributes.
OTHERS: tuple[Other, ...] = (
    *(
        (None, _COAL, one)
        for one in (
            {"e_sum_max": 30},
            {"e_sum_min": 40},
            _MAINTAINED,
            {"committable": True, "p_min_pu": lambda d: d.series(0.2, 0.5)},
        )
    ),
    (
        None,
        _COAL,
        {
            "committable": True,
            "start_up_cost": lambda d: d.series(0, 900),
            "ramp_limit_up": lambda d: d.series(0.2, 0.6),
        },
    ),
    (None, _COAL, {"marginal_cost": {0.0: 0, 0.5: 200, 1.0: 20}}),
    (None, ("Generator", "wind"), {"p_nom_extendable": True, "p_nom_set": 120, "p_nom_mod": 10}),
    (
        None,
        ("Generator", "shed"),
        {"bus": "a", "carrier": "load", "p_nom": 1e6, "sign": 1e-3, "marginal_cost": 0.1},
    ),
    (None, ("Line", "ab"), {"s_max_pu": lambda d: d.series(0.3, 1)}),
    (None, ("Line", "ab"), {"s_nom_extendable": True, "s_nom_set": 200, "s_nom_mod": 10}),
    (None, ("Transformer", "ca"), {"s_nom_extendable": True, "s_nom_set": 200, "s_nom_mod": 10}),
    (None, ("Transformer", "ca"), {"phase_shift_min": -5, "phase_shift_max": 5}),
    (
        lignite,
        ("GlobalConstraint", "quota"),
        {"type": "operational_limit", "sense": "<=", "constant": 9, "bus": "a"},
    ),
    *((storage_unit, _DAM, {key: _ONE_SET}) for key in ("p_set", "p_dispatch_set", "p_store_set")),
    (storage_unit, _DAM, {"state_of_charge_set": [*[np.nan] * (SNAPSHOTS - 1), 1], "p_min_pu": -1}),
    *(
        (storage_unit, _DAM, one)
        for one in ({"sign": 0.5}, {"spill_cost": 9, "inflow": 60}, {"marginal_cost_storage": 3})
    ),
    (storage_unit, _DAM, {"cyclic_state_of_charge": True}),
    (storage_unit, _DAM, {"p_nom_extendable": True, "p_nom_set": 60, "p_nom_mod": 10}),
    (
        storage_unit,
        _DAM,
        {"efficiency_store": lambda d: d.series(0.6, 1), "p_min_pu": lambda d: d.series(-1, 0)},
    ),
    *(
        (store, _CELLS, one)
        for one in (
            {"p_set": _ONE_SET},
            {"sign": 0.5},
            {"marginal_cost": 30},
            {"marginal_cost_storage": 3},
            {"e_cyclic": True},
        )
    ),
    (
        store,
        _CELLS,
        {
            "e_min_pu": 0,
            "e_max_pu": lambda d: d.series(0.4, 1),
            "e_initial": 9,
            "e_set": [*[np.nan] * (SNAPSHOTS - 1), 9],
        },
    ),
    (store, _CELLS, {"e_nom_extendable": True, "e_nom_set": 200, "e_nom_mod": 10}),
    *((dc_link, _CABLE, one) for one in ({"marginal_cost": 9}, {"p_set": _ONE_SET}, _COMMITTED, _MAINTAINED)),
    (dc_link, _CABLE, {"delay": 1, "cyclic_delay": False}),
    (dc_link, _CABLE, {"p_nom_extendable": True, "p_nom_set": 90, "p_nom_mod": 10}),
    (dc_link, _CABLE, {"p_min_pu": -1, "efficiency": 0.9, "p_max_pu": lambda d: d.series(0.2, 1)}),
    *(
        (process_plant, _PROCESS, one)
        for one in (_COMMITTED, _MAINTAINED, {"p_set": _ONE_SET, "p_max_pu": 0.9, "marginal_cost": 3})
    ),
    (process_plant, _PROCESS, {"delay0": 1, "cyclic_delay0": False, "delay1": 1, "cyclic_delay1": False}),
    (
        process_plant,
        _PROCESS,
        {"rate0": -2, "marginal_cost": 1, "p_nom_extendable": True, "p_nom_set": 90, "p_nom_mod": 10},
    ),
    (heat, ("Link", "heat pump"), {"bus0": "a", "bus1": "heat", "p_nom": 30, "efficiency": 3}),
    (
        heat,
        ("Link", "chp"),
        {"bus0": "gas", "bus1": "a", "bus2": "heat", "p_nom": 99, "efficiency": 0.4, "efficiency2": 0.4},
    ),
)
_SQUARED = {"marginal_cost_quadratic": 0.1}
_QUADRATIC: tuple[Other, ...] = (
    (storage_unit, _DAM, _SQUARED),
    (store, _CELLS, _SQUARED),
    (dc_link, _CABLE, _SQUARED),
    (process_plant, _PROCESS, _SQUARED | {"rate0": -2}),
)


@cache
def inputs() -> dict[str, dict[str, Any]]:
    """By type of equipment, the default of each input."""
    tables = {component.name: component.defaults for component in pypsa.Network().components.values()}
    return {
        kind: table.loc[table["status"].str.startswith("Input"), "default"].drop("name").to_dict()
        for kind, table in tables.items()
        if kind not in ("LineType", "TransformerType", "Shape", "SubNetwork")
    }


def network_of(drafts: list[Draft], clock: int) -> pypsa.Network:
    """Some drafts side by side, with no connection between them. Each name ends in its draft's seed."""
    gaps_h, weightings = CLOCKS[clock % len(CLOCKS)]
    network = pypsa.Network()
    network.set_snapshots(
        pd.Timestamp("2030") + pd.to_timedelta(np.cumsum([0, *gaps_h[:-1]]), "h").round("s")
    )
    for column, weights in zip(("objective", "stores", "generators"), weightings):
        network.snapshot_weightings[column] = np.broadcast_to(weights, SNAPSHOTS).astype(float)
    # One call for all the components that have the same attributes is far faster than one for each.
    groups: dict[tuple[Any, ...], dict[str, dict[str, Any]]] = defaultdict(dict)
    for draft in drafts:
        for (kind, name), attributes in draft.parts.items():
            own = {
                key: f"{value} {draft.seed}" if key.startswith("bus") else value
                for key, value in attributes.items()
            }
            shaped = sorted(
                (key, type(value) is list or f"{name} {draft.seed}")
                for key, value in own.items()
                if isinstance(value, list | dict)
            )
            groups[kind, *shaped][f"{name} {draft.seed}"] = own
    for (kind, *_), rows in sorted(groups.items(), key=lambda item: item[0][0] != "Bus"):
        columns: dict[str, Any] = {}
        for key in sorted({key for row in rows.values() for key in row}):
            values = {
                name: row.get(key, inputs()[kind].get(key, "" if key.startswith("bus") else 1))
                for name, row in rows.items()
            }
            first = next(iter(values.values()))
            columns[key] = (
                pd.DataFrame(values, network.snapshots)
                if isinstance(first, list)
                else first
                if isinstance(first, dict)
                else pd.Series(values)
            )
        network.add(kind, list(rows), **columns)
    return network


def pypsa_costs(drafts: list[Draft], clock: int) -> dict[int, float]:
    """PyPSA's operating cost by seed. A draft that it cannot solve is left out."""
    network = network_of(drafts, clock)
    # HiGHS can cycle on a large quadratic problem, which is then halved.
    options = {"output_flag": False, "mip_rel_gap": 0, "threads": 1, "qp_iteration_limit": 5000}
    if network.optimize(solver_options=options, include_objective_constant=False)[1] != "optimal":
        halves = (drafts[::2], drafts[1::2]) if len(drafts) > 1 else ()
        return {seed: cost for half in halves for seed, cost in pypsa_costs(half, clock).items()}
    seed_of, value_of = {-1: -1}, {-1: 1.0}
    for name, variable in network.model.variables.items():
        if "name" in variable.dims and not name.endswith("_nom"):
            labels = variable.labels.transpose("name", ...)
            for part, own, values in zip(
                labels["name"].values, labels.values, variable.solution.transpose("name", ...).values
            ):
                for label, value in zip(np.ravel(own), np.ravel(values)):
                    if label >= 0:
                        seed_of[label], value_of[label] = int(part.rpartition(" ")[2]), value
    costs, terms = {draft.seed: 0.0 for draft in drafts}, network.model.objective.expression.flat
    for coefficient, labels in zip(terms["coeffs"], terms.filter(like="vars").to_numpy()):
        if labels.max() in seed_of:
            costs[seed_of[labels.max()]] += coefficient * np.prod([value_of[label] for label in labels])
    return costs


class Outcome(NamedTuple):
    """One network's costs, and the warnings of what pyfreq does not model in it."""

    draft: Draft
    theirs: float
    ours: float
    agrees: bool
    warnings: list[str]


def compare(batch: int, size: int) -> list[Outcome]:
    """One batch of networks, which share their snapshots."""
    quadratic = batch % 7 == 6
    drafts = [Draft(seed, quadratic=quadratic) for seed in range(batch * size, (batch + 1) * size)]
    costs, outcomes = pypsa_costs(drafts, batch), []
    for draft in (draft for draft in drafts if draft.seed in costs):
        system = pyfreq.load_case(network_of([draft], batch))
        whole = {"window_hours": 24 * system.step_count, "keep_hours": 24 * system.step_count}
        run = pyfreq.run(system.replace(has_dynamics=False), method="none", gap=0, **whole)
        ours, lengths_h = run.summary["cost"], system.timeline.lengths_h
        # The charge that breaks ties in storage is the only error, but for a quadratic cost's segments.
        allowed = 1e-5 * (abs(costs[draft.seed]) + system.load_mw.sum(axis=0) @ lengths_h)
        for unit in (unit for unit in system.units if quadratic and unit.cost_curve):
            hourly = np.interp(run.dispatch[unit.name], *np.array(unit.cost_curve).T)
            linear = abs(system.energy_price(range(system.step_count))[system.unit_index[unit.name]])
            allowed += POLYNOMIAL_TOLERANCE * (hourly + linear * run.dispatch[unit.name]) @ lengths_h
        agrees = abs(ours - costs[draft.seed]) <= allowed
        # A warning about inertia is no excuse for a cost.
        unmodelled = [line for line in system.ignored if any(line in warning for warning in system.warnings)]
        outcomes.append(Outcome(draft, costs[draft.seed], ours, agrees, unmodelled))
    return outcomes


def never_set(drafts: list[Draft]) -> list[str]:
    """PyPSA's inputs that none of the drafts sets."""
    used = {
        (kind, key) for draft in drafts for (kind, _), attributes in draft.parts.items() for key in attributes
    }
    return [f"{kind}.{key}" for kind, keys in inputs().items() for key in keys if (kind, key) not in used]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=16)
    parser.add_argument("--size", type=int, default=15, help="networks in each batch")
    parser.add_argument("--first", type=int, default=0, help="the first batch")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    pypsa.options.general.allow_network_requests = False
    found: list[Outcome] = []
    for batch in range(arguments.first, arguments.first + arguments.batches):
        found += (outcomes := compare(batch, arguments.size))
        for one in outcomes:
            if not (one.agrees or one.warnings):
                print(
                    f"Seed {one.draft.seed}: PyPSA {one.theirs:.2f}, pyfreq {one.ours:.2f}, and no warning",
                    flush=True,
                )
    counts = Counter((one.agrees, bool(one.warnings)) for one in found)
    rows = [
        {
            "costs": "agree" if agrees else "differ",
            "no warning": counts[agrees, False],
            "a warning": counts[agrees, True],
        }
        for agrees in (True, False)
    ]
    print(table("Random PyPSA networks", rows))
    print(f"Not solved by PyPSA: {arguments.batches * arguments.size - len(found)}")
    print(
        f"Inputs that no solved network sets: {', '.join(never_set([one.draft for one in found])) or 'none'}"
    )
    raise SystemExit(counts[False, False] > 0)
