"""The feasibility check's tests of units, storage and reserves. Each gives the excess over a limit."""

from collections.abc import Iterator, Sequence

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.security.cuts import Incumbent
from pyfreq.system import Reserve, Schedule, State, System
from pyfreq.system.timeline import ROUNDING_H

# The check, the name of each row, and row by step the amount over the limit; NaN where it does not apply.
Excess = tuple[str, Sequence[str], Floats]


def history(system: System, schedule: Schedule, state: State) -> tuple[Floats, Floats]:
    """Unit by step: the status in the step before (NaN if unknown), and how long it had lasted."""
    was_on = _before(schedule.on, state.on)
    lasted_h = np.empty(was_on.shape)
    lasted_h[:, 0] = np.where(np.isnan(state.on), np.inf, state.hours_in_state)
    for step, length_h in enumerate(system.timeline.lengths_h[schedule.steps][:-1], start=1):
        changed = np.abs(was_on[:, step] - was_on[:, step - 1]) == 1
        lasted_h[:, step] = np.where(changed, 0, lasted_h[:, step - 1]) + length_h
    return was_on, lasted_h


def unit_excesses(system: System, schedule: Schedule, state: State) -> Iterator[Excess]:
    """Output limits, minimum up and down times, and ramps.

        on * least <= power <= on * available
        power + upward reserve - power before <= ramp_up            while it stays on
        power before - (power - downward reserve) <= ramp_down      while it stays on
        power + upward reserve <= start_ramp or stop_ramp           in its first or last step

    A ramp is its rate times the time between the middles of the two steps. Only reserves that are
    `within_ramp` count here.
    """
    names, on, power_mw = _names(system), schedule.on, schedule.power_mw
    committed = system.unit_flags("committed")[:, None]
    least_mw, most_mw = _output_range_mw(system, schedule)
    yield "output limit", names, np.maximum(least_mw - power_mw, power_mw - most_mw)
    yield "online without power", names, 1.0 * (on & ~committed & ~system.online_by_rule(schedule.steps))

    was_on, lasted_h = history(system, schedule, state)
    starts, stops = committed & on & (was_on == 0), committed & ~on & (was_on == 1)
    # A must-run unit is excused by an outage, and then for its minimum down time.
    must_run, steps = system.unit_flags("must_run")[:, None], schedule.steps
    able = system.in_service(steps) & (system.max_output_mw(steps) >= _column(system, "min_mw"))
    held_off = (was_on == 0) & (lasted_h + ROUNDING_H < _column(system, "min_down_h"))
    yield "must run", names, 1.0 * (must_run & able & ~held_off & ~on)
    yield "minimum up time", names, np.where(stops & ~must_run, _column(system, "min_up_h") - lasted_h, 0)
    yield "minimum down time", names, np.where(starts, _column(system, "min_down_h") - lasted_h, 0)

    rising = [r.name for r in system.reserves if r.within_ramp and r.direction == "up"]
    falling = [r.name for r in system.reserves if r.within_ramp and r.direction == "down"]
    high_mw, low_mw = power_mw + _held_mw(schedule, rising), power_mw - _held_mw(schedule, falling)
    before_mw = _before(power_mw, state.power_mw)
    high_before_mw = _before(high_mw, state.power_mw + sum(state.reserve_mw.get(name, 0) for name in rising))
    ramping_h = system.timeline.ramping_h(steps)
    up_mw, down_mw = (_column(system, f"ramp_{way}_mw_h") * ramping_h for way in ("up", "down"))
    start_mw, stop_mw = _column(system, "start_ramp_mw"), _column(system, "stop_ramp_mw")
    start_mw = np.where(np.isnan(start_mw), _column(system, "min_mw") + up_mw, start_mw)
    stop_mw = np.where(np.isnan(stop_mw), _column(system, "min_mw") + down_mw, stop_mw)
    running = committed & on & (was_on == 1)
    yield "ramp up", names, np.where(running, high_mw - before_mw - up_mw, 0)
    yield "ramp down", names, np.where(running, before_mw - low_mw - down_mw, 0)
    yield "start ramp", names, np.where(starts & ~np.isnan(before_mw), high_mw - start_mw, 0)
    yield "stop ramp", names, np.where(stops, high_before_mw - stop_mw, 0)


def storage_excesses(system: System, schedule: Schedule, state: State) -> Iterator[Excess]:
    """The state of charge: its limits, its midnight target and its balance with net output.

        0 <= energy - energy before * (1 - self_discharge) ^ length
             - (charging * charge_efficiency - discharging / discharge_efficiency) * length <= inflow * length

    The balance is a range because inflow may be spilled.
    """
    names, steps, energy_mwh = _names(system), schedule.steps, schedule.energy_mwh
    stores, lengths_h = system.unit_flags("stores_energy")[:, None], system.timeline.lengths_h[steps]
    charge_mw, discharge_mw = (-schedule.power_mw).clip(min=0), schedule.power_mw.clip(min=0)
    outside_mwh = np.maximum(
        _column(system, "min_energy_mwh") - energy_mwh, energy_mwh - _column(system, "energy_mwh")
    )
    yield "storage level", names, outside_mwh
    gained_mwh = (
        energy_mwh
        - _before(energy_mwh, state.energy_mwh) * (1 - _column(system, "self_discharge_per_h")) ** lengths_h
        - charge_mw * _column(system, "charge_efficiency") * lengths_h
        + discharge_mw / _column(system, "discharge_efficiency") * lengths_h
    )
    inflow_mwh = np.zeros(energy_mwh.shape)
    for name, profile in system.inflow_mw.items():
        inflow_mwh[system.unit_index[name]] = profile[steps.start : steps.stop] * lengths_h
    yield "storage balance", names, np.where(stores, np.maximum(-gained_mwh, gained_mwh - inflow_mwh), 0)
    last_of_day = system.timeline.ends_day(steps)
    yield "midnight target", names, np.abs(energy_mwh - _column(system, "midnight_energy_mwh")) * last_of_day
    for plant in sorted({unit.charges_from for unit in system.units if unit.charges_from}):
        drawn_mw = charge_mw[[unit.charges_from == plant for unit in system.units]].sum(axis=0)
        yield (
            "charging from its plant",
            [plant],
            (drawn_mw - schedule.power_mw[system.unit_index[plant]])[None],
        )


def reserve_excesses(system: System, schedule: Schedule) -> Iterator[Excess]:
    """Reserve requirements, each provider's own limit, and the headroom and energy behind what it holds.

        sum of upward reserves <= headroom      sum of downward reserves <= footroom

    A reserve that does not stack is tested by itself. Storage that cannot charge must also hold the energy
    to deliver its upward reserve for an hour.
    """
    names = _names(system)
    least_mw, most_mw = _output_range_mw(system, schedule)
    spare_mw = {
        "up": (most_mw - schedule.power_mw).clip(min=0),
        "down": (schedule.power_mw - least_mw).clip(min=0),
    }
    for reserve in system.reserves:
        yield from _product_excesses(system, schedule, reserve)
        if not reserve.stacks:
            yield "room for reserve", names, _held_mw(schedule, [reserve.name]) - spare_mw[reserve.direction]
    stacked_mw = {
        direction: _held_mw(
            schedule, [r.name for r in system.reserves if r.stacks and r.direction == direction]
        )
        for direction in spare_mw
    }
    for direction, held_mw in stacked_mw.items():
        yield "room for reserve", names, held_mw - spare_mw[direction]
    drains = (system.unit_flags("stores_energy") & (system.unit_values("charge_mw") == 0))[:, None]
    usable_mwh = (schedule.energy_mwh - _column(system, "min_energy_mwh")).clip(min=0)
    hourly = [
        r.name
        for r in system.reserves
        if r.stacks and r.direction == "up" and not (r.sustain_min or r.is_product)
    ]
    lacking_mwh = _held_mw(schedule, hourly) - usable_mwh * _column(system, "discharge_efficiency")
    yield "energy behind reserve", names, np.where(drains, lacking_mwh, 0)
    if system.offers:
        yield from _award_excesses(system, schedule)


def _award_excesses(system: System, schedule: Schedule) -> Iterator[Excess]:
    """Each award is within its offer, the room of its load or link, and the energy of its storage."""
    table, award_mw, offers = system.offer_table, schedule.award_mw, list(system.offer_table.index)
    yield "reserve limit", offers, np.maximum(award_mw - table.max_mw[:, None], -award_mw)
    for room in map(Incumbent.of(system, schedule).room, (1, -1)):
        awarded_mw, room_mw = room.shared_mw(award_mw, schedule.link_mw)
        yield "room for reserve", offers, np.where(table.unit[:, None] < 0, awarded_mw - room_mw, 0)
        yield "energy behind reserve", _names(system), np.subtract(*room.energy_mwh(award_mw))


def _product_excesses(system: System, schedule: Schedule, reserve: Reserve) -> Iterator[Excess]:
    """One reserve meets its requirement, from units that may provide it and can ramp in its response time."""
    names, steps, held_mw = _names(system), schedule.steps, _held_mw(schedule, [reserve.name])
    offers = system.providers(reserve)[:, None]
    table = system.offer_table
    total_mw = held_mw.sum(axis=0) + schedule.award_mw[table.of_reserve(reserve.name) & (table.unit < 0)].sum(
        axis=0
    )
    yield "reserve shortfall", [reserve.name], (system.required_mw(reserve, steps) - total_mw)[None]
    limit_mw = system.unit_values("reserve_max_mw", missing=np.inf)[:, None]
    if reserve.response_s is not None:
        limit_mw = np.fmin(
            limit_mw, _column(system, f"ramp_{reserve.direction}_mw_h") * reserve.response_s / 3600
        )
    yield "reserve limit", names, np.maximum(held_mw - np.where(offers, limit_mw, 0), -held_mw)
    if reserve.covers_any_unit:
        others_mw = total_mw - held_mw
        yield "reserve to cover its loss", names, np.where(offers, schedule.power_mw - others_mw, 0)


def _output_range_mw(system: System, schedule: Schedule) -> tuple[Floats, Floats]:
    """The least and the most output, unit by step. A unit that is out of service cannot charge."""
    most_mw = system.max_output_mw(schedule.steps)
    must_take_mw = np.minimum(system.must_take_mw(schedule.steps), most_mw)
    least_mw = must_take_mw + _column(system, "min_mw") - _column(system, "charge_mw")
    running = schedule.on | (~system.unit_flags("committed")[:, None] & system.in_service(schedule.steps))
    return least_mw * running, most_mw * schedule.on


def _held_mw(schedule: Schedule, reserves: Sequence[str]) -> Floats:
    return sum((schedule.reserve_mw[name] for name in reserves), np.zeros(schedule.on.shape))


def _before(by_step: np.ndarray, first: Floats) -> Floats:
    return np.column_stack([first, by_step[:, :-1]])


def _column(system: System, field: str) -> Floats:
    return system.unit_values(field)[:, None]


def _names(system: System) -> list[str]:
    return [unit.name for unit in system.units]
