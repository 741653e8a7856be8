"""The regions of a case, island by island, and the range of each region's quantities."""

from dataclasses import dataclass

import numpy as np

from pyfreq.arrays import Floats, Ints
from pyfreq.dynamics.linear.nodal.assembly import Assembler, Assembly
from pyfreq.errors import InputError
from pyfreq.io.tabular.text_files import listed
from pyfreq.methods.published.regional.contributions import Contributions
from pyfreq.methods.published.regional.dynamics.partition import coherent_groups, regional_stiffness_mw_hz_s
from pyfreq.methods.published.regional.options import MOST_REGIONS
from pyfreq.system import System

LEAST_INERTIA_SHARE = 0.05
# A unit under this share counts in full in every loss of its region, and so needs no constraints.
SMALL_SHARE = 0.2
_DEFAULT_GROUPS = 2
# Enough for the slowest service to match the largest loss a quarter of the way up its ramp.
_RESPONSE_PER_LOSS = 4


@dataclass(frozen=True, eq=False)
class Island:
    """Regions that swing against each other. `buses` and `units` hold each region's positions."""

    names: list[str]
    buses: list[Ints]
    units: list[Ints]
    stiffness_mw_hz_s: Floats

    def load_damping_mw_hz(self, system: System, steps: range) -> Floats:
        """The damping of each region's load, region by step."""
        load_mw = [
            system.load_mw[buses, steps.start : steps.stop].clip(0).sum(axis=0) for buses in self.buses
        ]
        return np.array(load_mw) * system.load_damping_pu / system.frequency_hz

    def largest_losses_mw(self, system: System, fleet: Contributions) -> Floats:
        """The size of the largest unit that can trip in each region."""
        size_mw = system.unit_values("max_mw") * fleet.can_trip
        return np.array([size_mw[units].max(initial=0) for units in self.units])

    def ranges(self, system: System, fleet: Contributions, services: int) -> tuple[Floats, Floats]:
        """The least and the most that a schedule may count on, quantity by region."""
        offers_mw = [fleet.response_mw * (fleet.service == index) for index in range(services)]
        by_unit = np.array([fleet.inertia_mw_s_hz, fleet.damping_mw_hz, *offers_mw])
        highest = np.column_stack([by_unit[:, units].sum(axis=1) for units in self.units])
        table = system.offer_table
        for region, buses in enumerate(self.buses):
            own = np.isin(table.bus, buses) & (fleet.offer_service >= 0)
            np.add.at(highest[:, region], 2 + fleet.offer_service[own], table.max_mw[own])
        highest[2:] = highest[2:].clip(max=_RESPONSE_PER_LOSS * self.largest_losses_mw(system, fleet).max())
        of_load = self.load_damping_mw_hz(system, range(system.step_count))
        lowest = np.zeros(highest.shape)
        lowest[0], lowest[1] = LEAST_INERTIA_SHARE * highest[0], of_load.min(axis=1)
        highest[1] += of_load.max(axis=1)
        return lowest, highest


def find_islands(
    system: System, fleet: Contributions, regions: str | int | None, notes: list[str]
) -> list[Island]:
    """Every island in which a unit can trip, divided as the option `regions` says."""
    assembler, islands = Assembler(system), []
    for island in np.unique(assembler.island_of_unit[fleet.can_trip]):
        assembly = assembler.assemble(np.ones(len(system.units)), int(island))
        if assembly is None:
            stranded = [
                unit.name for unit, own in zip(system.units, assembler.island_of_unit) if own == island
            ]
            raise InputError(
                f"the method 'regional' needs inertia, and the island of {listed(stranded)} has none: give "
                "a unit there the response 'synchronous' or 'grid_forming', and a rating_mva"
            )
        prefix = f"island {island + 1} " if system.network.island_count > 1 else ""
        labels = _labels(system, assembly, regions, notes)
        island_names = _merged(system, fleet, assembly, labels, notes)
        names, region = np.unique(island_names, return_inverse=True)
        buses = [assembly.buses[region == one] for one in range(len(names))]
        units = [np.flatnonzero(np.isin(system.unit_bus, inside)) for inside in buses]
        stiffness = regional_stiffness_mw_hz_s(assembly, region)
        islands.append(Island([prefix + str(name) for name in names], buses, units, stiffness))
    return islands


def _labels(system: System, assembly: Assembly, regions: str | int | None, notes: list[str]) -> list[str]:
    """The name of each bus's region: its area, or else its coherent group."""
    areas = [system.buses[bus].area for bus in assembly.buses]
    bare = [system.buses[bus].name for bus, area in zip(assembly.buses, areas) if not area]
    obstacle = ""
    if bare:
        obstacle = f"these buses have no area: {listed(bare)}"
    elif len(set(areas)) > MOST_REGIONS:
        obstacle = f"there are {len(set(areas))} areas, and the most is {MOST_REGIONS}"
    if regions == "areas" and obstacle:
        raise InputError(f"{system.name!r}: regions is 'areas', but {obstacle}. Give a number of regions.")
    if regions == "areas" or (regions is None and not obstacle and len(set(areas)) > 1):
        _, first, node = np.unique(system.network.node_of_bus[assembly.buses], True, True)
        labels = [areas[bus] for bus in first[node]]
        if labels != areas:
            notes.append("Buses of different areas that are joined by zero reactance share one region.")
        return labels
    count = regions if isinstance(regions, int) else _DEFAULT_GROUPS
    if regions is None:
        notes.append(f"Regions default to {count} coherent groups, since {obstacle or 'there is one area'}.")
    if count > assembly.rotors:
        notes.append(f"Only {assembly.rotors} buses have inertia, so there cannot be {count} regions.")
    return [f"group {group + 1}" for group in coherent_groups(assembly, count)]


def _merged(
    system: System, fleet: Contributions, assembly: Assembly, labels: list[str], notes: list[str]
) -> list[str]:
    """Merge each region that can be left with almost no inertia into its most strongly tied neighbour."""
    while len(set(labels)) > 1:
        names, region = np.unique(labels, return_inverse=True)
        weak = [
            one
            for one in range(len(names))
            if not _keeps_inertia(system, fleet, assembly.buses[region == one])
        ]
        if not weak:
            break
        member = np.zeros((len(system.buses), len(names)))
        member[assembly.buses, region] = 1
        ends = abs(system.network.incidence) @ member
        susceptance = np.abs(system.network.susceptance_mw_rad) + 1e-9
        coupling = (ends[:, weak[0]] * susceptance) @ ends
        coupling[weak[0]] = -1
        pair = str(names[weak[0]]), str(names[coupling.argmax()])
        notes.append(f"Region {pair[0]!r} cannot keep enough inertia after a trip, so it joins {pair[1]!r}.")
        labels = [" + ".join(sorted(pair)) if label in pair else label for label in labels]
    return labels


def _keeps_inertia(system: System, fleet: Contributions, buses: Ints) -> bool:
    units = np.flatnonzero(np.isin(system.unit_bus, buses) & (fleet.inertia_mw_s_hz > 0))
    inertia = fleet.inertia_mw_s_hz[units]
    online = (
        system.online_by_rule(range(system.step_count))[units] | system.unit_flags("committed")[units, None]
    )
    left = (inertia @ online).min() - (inertia * fleet.can_trip[units]).max(initial=0)
    return bool(left > 2 * LEAST_INERTIA_SHARE * inertia.sum())
