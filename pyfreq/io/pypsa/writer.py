"""A schedule written back into the network that its case was read from."""

from collections import defaultdict

import numpy as np
import pandas as pd

from pyfreq.arrays import Floats
from pyfreq.errors import InputError
from pyfreq.io.pypsa.fuel import Fuel
from pyfreq.io.pypsa.grid import drawn_mw
from pyfreq.io.pypsa.layout import Layout, Storage
from pyfreq.io.pypsa.network import OpenNetwork, PypsaNetwork
from pyfreq.io.pypsa.parts import Part, Port
from pyfreq.io.pypsa.storage import energy_offset_mwh
from pyfreq.io.tabular.text_files import listed
from pyfreq.system import Schedule, System
from pyfreq.system.system import ONLINE_THRESHOLD_MW
from pyfreq.system.timeline import Timeline


def write_results(
    network: PypsaNetwork, system: System, schedule: Schedule, flows_mw: Floats, prices: Floats | None
) -> list[str]:
    """Replace a network's results with a schedule. Snapshots outside it are left as they are.

    Args:
        network: The `pypsa.Network` that the case was read from.
        system: The case, over the schedule's steps.
        schedule: The schedule.
        flows_mw: Branch by step.
        prices: Bus by step, if there are any.

    Returns:
        What the schedule rests on that the network cannot hold.

    Raises:
        InputError: If the case lacks one of the network's components, or the schedule covers none of its
            snapshots. The network is then unchanged.
    """
    writer = _Writer(OpenNetwork(network), system, schedule)
    writer.add_plants()
    writer.add_storage()
    writer.add_grid(flows_mw, prices)
    writer.write()
    return [*writer.lost, *_not_carried(system)]


class _Writer:
    """Gathers results by snapshot, with NaN outside the schedule, and writes them once all are known."""

    def __init__(self, source: OpenNetwork, system: System, schedule: Schedule) -> None:
        self._source, self._layout, self._system, self._schedule = source, Layout(source), system, schedule
        self._results: dict[tuple[str, str], dict[str, Floats]] = defaultdict(dict)
        self.lost: list[str] = []
        missing = defaultdict(list)
        connections = {*self._layout.branches, *(sending.part for sending, _ in self._layout.dc_links)}
        for part, name in self._layout.names.items():
            if name not in (system.flow_index if part in connections else system.unit_index):
                missing[part.kind].append(name)
        missing["Bus"] = [name for name in self._layout.buses if name not in system.bus_index]
        for kind, names in missing.items():
            if names:
                raise InputError(f"the run is of another network: it has no {kind} {listed(names)}")
        starts, self._ends = source.snapshots.periods
        self._covered = (starts >= system.times[0]) & (self._ends <= system.timeline.end)
        if not self._covered.any():
            raise InputError(
                f"the run starts at {system.times[0]}, and covers none of the network's snapshots"
            )
        inside = np.flatnonzero(self._covered[source.snapshots.of_step])
        self._steps: Timeline = source.snapshots.timeline.during(range(inside[0], inside[-1] + 1))
        self._first_steps = np.flatnonzero(np.diff(source.snapshots.of_step[inside], prepend=-1))

    def add_plants(self) -> None:
        """Output and status, and the fuel that links burn."""
        layout, idle = self._layout, []
        power_mw, on = self._means(self._schedule.power_mw), np.ceil(self._means(1.0 * self._schedule.on))
        for port in layout.plants:
            part, row = port.part, self._system.unit_index[layout.names[port.part]]
            self._add_dispatch(port, power_mw[row])
            unit = self._system.units[row]
            if part.row["committable"]:
                change = np.diff(on[row], prepend=on[row, 0] if unit.initial_on is None else unit.initial_on)
                self._add(part, status=on[row], start_up=change.clip(0), shut_down=(-change).clip(0))
            elif (
                unit.committed
                and unit.response != "none"
                and (on[row] * (power_mw[row] <= ONLINE_THRESHOLD_MW) > 0).any()
            ):
                idle.append(part.name)
        if idle:
            self.lost.append(
                f"the status of units that are online at zero output and not committable: {listed(idle)}"
            )
        for bus, suppliers in Fuel(self._source, layout).suppliers.items():
            ports = [port for port in layout.at_bus[bus] if port.part.kind != "Generator"]
            if [[part.kind for part in parts] for parts in suppliers] == [["Generator"]] and all(
                port.part in layout.names for port in ports
            ):
                drawn = [self._results[port.part.kind, f"p{port.label}"][port.part.name] for port in ports]
                self._add(suppliers[0][0], p=np.sum(drawn, axis=0))
            else:
                self.lost.append(f"the change in what supplies bus {bus}")
        unserved_mw = self._means(self._schedule.unserved_mw)
        for port in layout.shedding:
            row, sign = self._system.bus_index[port.bus], port.part.row["sign"]
            shed_mw = np.minimum(unserved_mw[row], port.range_mw()[1].clip(0))
            unserved_mw[row] -= shed_mw
            self._add(port.part, p=shed_mw / sign)
        if np.nansum(unserved_mw) > ONLINE_THRESHOLD_MW:
            self.lost.append(f"unserved load of up to {np.nanmax(unserved_mw.sum(axis=0)):,.4g} MW")

    def add_storage(self) -> None:
        """Output and state of charge, and the flows of the links that a store stands behind."""
        power_mw, timeline = self._means(self._schedule.power_mw), self._system.timeline
        before_mwh = self._schedule.energy_before_mwh
        before_mwh = self._schedule.energy_mwh[:, 0] if before_mwh is None else before_mwh
        ends_h = np.asarray((self._ends - timeline.starts[0]) / pd.Timedelta(hours=1))
        for storage in self._layout.storage:
            part, row = storage.part, self._system.unit_index[self._layout.names[storage.part]]
            level_mwh = np.interp(
                ends_h, timeline.edges_h, np.append(before_mwh[row], self._schedule.energy_mwh[row])
            )
            level_mwh = np.where(self._covered, level_mwh - energy_offset_mwh(self._source, part), np.nan)
            net_mw = power_mw[row]
            if part.kind == "StorageUnit":
                self._add(
                    part,
                    p=net_mw,
                    p_dispatch=net_mw.clip(0),
                    p_store=(-net_mw).clip(0),
                    state_of_charge=level_mwh,
                )
            else:
                self._add(
                    part, p=self._through_links(storage, net_mw) if storage.links else net_mw, e=level_mwh
                )

    def add_grid(self, flows_mw: Floats, prices: Floats | None) -> None:
        """Flows and prices."""
        layout, index = self._layout, self._system.flow_index
        flows_mw = self._means(np.vstack([flows_mw, self._schedule.link_mw]))
        for part in layout.branches:
            flow_mw = flows_mw[index[layout.names[part]]]
            self._add(part, p0=flow_mw, p1=-flow_mw)
        for sending, receiving in layout.dc_links:
            row = index[layout.names[sending.part]]
            flow_mw, kept = flows_mw[row], 1 - self._system.links[row - len(self._system.branches)].loss_share
            sent_mw = np.where(flow_mw > 0, flow_mw, flow_mw * kept)
            self._add_dispatch(sending, -sent_mw)
            self._add(
                receiving.part, **{f"p{receiving.label}": -np.where(flow_mw > 0, flow_mw * kept, flow_mw)}
            )
        for port in layout.consumers:
            self._add_dispatch(port, np.where(self._covered, -drawn_mw(self._source, layout, port), np.nan))
        if prices is not None:
            prices = self._means(prices)
            for name, bus in layout.buses.items():
                self._add(bus, marginal_price=prices[self._system.bus_index[name]])

    def write(self) -> None:
        """Put the results into the network."""
        network = self._source.network
        for (kind, attribute), by_name in self._results.items():
            dynamic = network.components[kind].dynamic
            if attribute in dynamic:
                merged = (pd.DataFrame(by_name, network.snapshots) + 0.0).combine_first(dynamic[attribute])
                dynamic[attribute] = merged.reindex(network.snapshots).rename_axis(
                    columns=dynamic[attribute].columns.name
                )

    def _add(self, part: Part, **results: Floats) -> None:
        for attribute, values in results.items():
            self._results[part.kind, attribute][part.name] = values

    def _add_dispatch(self, port: Port, flow_mw: Floats) -> Floats:
        """Give a component the `p` that puts this much into one port, and return it."""
        dispatch = port.dispatch_for(flow_mw)
        self._add(port.part, p=dispatch)
        for each in port.part.ports:
            if each.label:
                self._add(port.part, **{f"p{each.label}": -each.flow_mw(dispatch)})
        return dispatch

    def _through_links(self, storage: Storage, net_mw: Floats) -> Floats:
        """Share a store's output among its links by their ratings, and return what the store itself gives."""
        ample_mw = self._source.finite(np.inf)
        ratings_mw = np.array([np.where(net_mw > 0, *outer.range_mw()[::-1]) for outer, _ in storage.links])
        ratings_mw = (ratings_mw * np.sign(net_mw)).clip(0, ample_mw)
        shares = ratings_mw / ratings_mw.sum(axis=0).clip(1e-9)
        own_mw = [
            -inner.flow_mw(self._add_dispatch(outer, net_mw * share))
            for (outer, inner), share in zip(storage.links, shares)
        ]
        return np.asarray(np.sum(own_mw, axis=0))

    def _means(self, values: Floats) -> Floats:
        """Values by step as their means over each snapshot. The steps of one snapshot are equally long."""
        by_step = self._system.timeline.means(values, self._steps)
        counts = np.diff(self._first_steps, append=by_step.shape[1])
        means = np.full((len(values), len(self._covered)), np.nan)
        means[:, self._covered] = np.add.reduceat(by_step, self._first_steps, axis=1) / counts
        return means


def _not_carried(system: System) -> list[str]:
    """The parts of a case for which PyPSA has no component."""
    named = {
        "the reserves and response products": [reserve.name for reserve in system.reserves],
        "the relays": [relay.name for relay in system.relays],
        "the rules": [rule.name for rule in system.rules],
        "the contingencies": [outage.contingency for outage in system.contingencies],
    }
    return [f"{what} {listed(list(dict.fromkeys(names)))}" for what, names in named.items() if names]
