"""The compiled time steps of the saturating simulation.

Up to `LANES` disturbances of one island advance together, one in each *lane*. Every innermost loop runs over
the lanes, so that it compiles to vector instructions. Speeds are drops in Hz, and angles are lags in radians.

Rotors follow Newmark's method with beta = 1/12 (Fox and Goodwin), whose phase error is of fourth order. A
rotor too stiff for the step gets a beta nearer 1/4, the trapezoidal rule, so that any step is stable. Each
rotor then acts on the network as a Norton source, and one sparse solution gives all the angles. A second one,
with the rotors held, gives the buses' frequencies (the frequency divider). Response blocks are discretised
exactly for inputs that are linear over the step (first-order hold).
"""

from typing import Any, NamedTuple

import numpy as np

from pyfreq.arrays import Floats
from pyfreq.devices.drawing import DROP, LIMITED, STATES
from pyfreq.devices.grid_forming import CURRENT_LIMITER_S
from pyfreq.dynamics.compiled import compiled
from pyfreq.dynamics.saturating import drawn
from pyfreq.dynamics.saturating.elimination import Elimination

LANES = 32
_HELD_S2 = 1e-12  # The squared step that holds the rotors still, to within rounding.
_INSTANT_S = 1e-5  # As good as holding them, but with conductances that do not swamp the angles' rounding.
_compiled = compiled("contract", "nsz", "arcp")


def _record(by_lane: str, **others: Any) -> np.dtype[np.void]:
    """Fields lie at fixed offsets in a record, which lets the compiler prove that they do not overlap."""
    return np.dtype([(name, float, (LANES,)) for name in by_lane.split()] + list(others.items()), align=True)


PORT = _record("speed slope power")
"""Where a response measures frequency and delivers power: first each node, then each rotor."""

NODE = _record(
    "deficit relief mean_weight older old older_change old_change drop rise rocof time", live=float
)
"""`relief` is the load's damping in MW/Hz. `old` and `older` are the last two speeds, and the `change`s the
last two changes over the RoCoF window. The next four fields are the extremes so far. `live` is 0 once the
node has been cut off from the island."""

ROTOR = _record(
    "inertia damping swing damper compliance stiffness coi_weight swing_weight "
    "angle speed acceleration force source lead resolved mobility conductance held",
    node=np.intp,
)
"""`damping` includes `swing` and `damper`, which act against the mean speed and against the rotor's own node.
`compliance` is the reciprocal of the tie to the node, and `stiffness` bounds
the network's pull. The fields from `angle` on are the kernel's own."""

RESPONDER = _record(
    "share before after refused valve_before valve power unlimited excess",
    state=(float, (STATES, LANES)),
    next_state=(float, (STATES, LANES)),
    rates=(float, (STATES, STATES + 2)),
    step=(float, (STATES, STATES + 4)),
    demand=(float, (STATES + 2,)),
    output=(float, (STATES + 2,)),
    reset=(float, (STATES,)),
    **dict.fromkeys(("dead_band", "up", "down", "opening", "closing"), float),
    **dict.fromkeys(("inertia", "prompt", "current_up", "current_down"), float),
    states=np.intp,
    port=np.intp,
    node=np.intp,
)
"""Identical units' block at the rating of one; `share` counts them. `prompt` is the response that the rotor's
damping already holds. `unlimited` is the output but for the current limit, and `excess` is the power that
this limit withdraws. A block that is not plain keeps its states and coefficients in `drawn`."""

RELAY = _record("nearness due", node=np.intp, drop=float, rise=float, rocof=float, delay=float, window=float)
"""The thresholds are reciprocals, so 0 is none. `nearness` is the largest share of one at the last step, and
`due` is when it trips: infinite until it has passed one."""


class State(NamedTuple):
    """All that the kernel reads and writes. The last axis of each plain array is the lane.

    Attributes:
        stepping: The factors of the network with the Norton sources: L's entries, then the reciprocals of D.
        holding: The same with the rotors held.
        work: By node, a right-hand side and then its solution.
        history: The nodes' speeds at the latest steps, as a ring.
        averages: By step, the centre of inertia and the plain mean.
        swing: The furthest that any node has been from the centre of inertia since this was last cleared.
        tables: Of the last few responders, which are not plain.
        allowance: The share by which each node's swing is widened, in `history` and in the extremes.
        due_s: One value: the time of the next change, at which `advance` stops.
        log: By step, what `_log` keeps of the first lane; or empty.
    """

    ports: Any
    nodes: Any
    rotors: Any
    responders: Any
    stepping: Floats
    holding: Floats
    work: Floats
    history: Floats
    averages: Floats
    swing: Floats
    tables: drawn.Tables
    memory: drawn.Memory
    relays: Any
    allowance: float
    due_s: Floats
    log: Floats


@_compiled
def hold(network: Elimination, rotors: Any, stepping: Floats, holding: Floats) -> Any:
    """Factorises the network with the rotors held. Returns, by lane, whether they can stay synchronised."""
    # By Sylvester's law of inertia, the stiffness between the rotors has a negative eigenvalue only if
    # freeing them adds a negative pivot. That needs a negative reactance.
    lanes = holding.shape[1]
    _set_step(rotors, 10.0, lanes)
    _factorise(network, rotors, stepping)
    _set_step(rotors, np.sqrt(_HELD_S2), lanes)
    _factorise(network, rotors, holding)
    negative = np.zeros(lanes, np.intp)
    for lane in range(lanes):
        for index in range(len(rotors)):
            rotors[index].held[lane] = rotors[index].conductance[lane]
        for pivot in range(len(network.rows), len(holding)):
            negative[lane] += int(stepping[pivot, lane] < 0) - int(holding[pivot, lane] < 0)
    return negative == 0


@_compiled
def rebalance(network: Elimination, state: State, changed: Any, late_s: Floats) -> None:
    """Sets the rotors' accelerations just after a change, in these lanes, which was due `late_s` ago."""
    ports, nodes, rotors, work, lanes = state.ports, state.nodes, state.rotors, state.work, len(late_s)
    _set_step(rotors, _INSTANT_S, lanes)
    _factorise(network, rotors, state.stepping)
    for index in range(len(state.responders)):
        unit = state.responders[index]
        for lane in range(lanes):
            ports[unit.port].power[lane] += unit.share[lane] * unit.power[lane]
            ports[unit.node].power[lane] -= unit.share[lane] * unit.excess[lane]
    for lane in range(lanes):
        mean_speed = 0.0
        for index in range(len(nodes)):
            node, port = nodes[index], ports[index]
            work[index, lane] = node.deficit[lane] - node.relief[lane] * port.speed[lane] - port.power[lane]
            port.power[lane] = 0
        for index in range(len(rotors)):
            mean_speed += rotors[index].swing_weight[lane] * rotors[index].speed[lane]
        for index in range(len(rotors)):
            rotor, port = rotors[index], ports[len(nodes) + index]
            force = (
                rotor.swing[lane] * mean_speed - rotor.damping[lane] * rotor.speed[lane] - port.power[lane]
            )
            force += rotor.damper[lane] * ports[rotor.node].speed[lane]
            work[rotor.node, lane] += rotor.damper[lane] * (rotor.speed[lane] - ports[rotor.node].speed[lane])
            rotor.force[lane], port.power[lane] = force, 0
            rotor.source[lane] = rotor.angle[lane] + rotor.lead[lane] * rotor.mobility[lane] * force
            work[rotor.node, lane] += rotor.conductance[lane] * rotor.source[lane]
    solve(network, state.stepping, work)
    for lane in range(lanes):
        if not changed[lane]:
            continue
        for index in range(len(rotors)):
            rotor, port = rotors[index], ports[len(nodes) + index]
            electrical = rotor.conductance[lane] * (work[rotor.node, lane] - rotor.source[lane])
            jump = (rotor.force[lane] + electrical) * rotor.mobility[lane] - rotor.acceleration[lane]
            rotor.acceleration[lane] += jump
            rotor.speed[lane] += jump * late_s[lane]
            rotor.angle[lane] += np.pi * jump * late_s[lane] ** 2
            port.speed[lane], port.slope[lane] = rotor.speed[lane], rotor.acceleration[lane]
        for index in range(len(state.responders)):
            unit, port = state.responders[index], ports[state.responders[index].port]
            if unit.inertia > 0:
                inertial = unit.inertia * port.slope[lane]
                unit.unlimited[lane] = unit.power[lane] + unit.prompt * port.speed[lane] + inertial


@_compiled
def advance(
    network: Elimination, state: State, times_s: Floats, first: int, last: int, window_s: float, changed: bool
) -> int:
    """Takes the steps from `times_s[first]` to `times_s[last]`, or until a change is due, and says how far.

    A window of 0 leaves out RoCoF. `changed` says that the rotors or the network are not as at the last step.
    """
    ports, nodes, rotors, responders, stepping, holding, work, history, averages, swing = state[:10]
    lanes, plain = min(len(swing), LANES), len(responders) - len(state.tables.kinds)
    mean_speed = np.zeros(lanes)
    for now in range(first + 1, last + 1):
        step_s = times_s[now] - times_s[now - 1]
        new_step = now == 1 or step_s != times_s[now - 1] - times_s[now - 2]
        if new_step or (changed and now == first + 1):
            _set_step(rotors, step_s, lanes)
            _factorise(network, rotors, stepping)
        if new_step:
            _discretise(responders[:plain], step_s)
        _limit_currents(responders, rotors, ports, step_s, lanes)
        _respond(responders[:plain], ports, step_s, lanes)
        if plain < len(responders):
            drawn.respond(state.tables, state.memory, responders[plain:], ports, times_s, now)
        _load_network(nodes, rotors, ports, work, mean_speed, step_s)
        solve(network, stepping, work)
        _move_rotors(rotors, ports, work, averages[now, 0], step_s)
        solve(network, holding, work)
        _watch_nodes(nodes, ports, work, averages[now], swing, state.allowance, times_s, now)
        if window_s:
            _watch_rocof(nodes, work, history, times_s, now, window_s)
        _remember(nodes, work, history[now % len(history)])
        if len(state.relays):
            _watch_relays(state.relays, history, times_s, now, state.due_s)
        if len(state.log):
            _log(rotors, responders, work, state.log[now])
        if state.due_s[0] < times_s[now] + step_s / 2:
            return now
    return last


@_compiled
def _clip(value: float, lowest: float, highest: float) -> float:
    value = value if value > lowest else lowest
    return value if value < highest else highest


@_compiled
def _larger(a: float, b: float) -> float:
    """max(a, b) with no branch, which the compiler would turn into a slow masked store."""
    return (a + b + abs(a - b)) / 2


@_compiled
def _set_step(rotors: Any, step_s: float, lanes: int) -> None:
    """Each rotor's Norton conductance, and how far its angle leads per unit of acceleration."""
    for index in range(len(rotors)):
        rotor = rotors[index]
        for lane in range(lanes):
            inertia = rotor.inertia[lane]
            if inertia > 0:
                turn_squared = 2 * np.pi * rotor.stiffness[lane] / inertia * step_s**2
                beta = max(1 / 12, 1 / 4 - 0.7 / turn_squared)
                rotor.resolved[lane] = beta == 1 / 12
                rotor.lead[lane] = 2 * np.pi * beta * step_s**2
                rotor.mobility[lane] = 1 / (inertia + rotor.damping[lane] * step_s / 2)
                rotor.conductance[lane] = 1 / (
                    rotor.compliance[lane] + rotor.lead[lane] * rotor.mobility[lane]
                )
            else:
                rotor.mobility[lane] = rotor.conductance[lane] = 0


@_compiled
def _factorise(network: Elimination, rotors: Any, factors: Floats) -> None:
    starts, rows, lanes = network.starts, network.rows, factors.shape[1]
    pivots = factors[len(rows) :]
    for entry in range(len(rows)):
        factors[entry] = network.entries_mw_rad[entry]
    for node in range(len(pivots)):
        pivots[node] = network.diagonal_mw_rad[node]
    for index in range(len(rotors)):
        rotor = rotors[index]
        for lane in range(lanes):
            pivots[rotor.node, lane] += rotor.conductance[lane]
    fill = 0
    for node in range(len(pivots)):
        for lane in range(lanes):
            pivots[node, lane] = 1 / pivots[node, lane]
        for entry in range(starts[node], starts[node + 1]):
            for other in range(entry + 1, starts[node + 1]):
                changed, fill = network.fills[fill], fill + 1
                for lane in range(lanes):
                    factors[changed, lane] -= factors[entry, lane] * factors[other, lane] * pivots[node, lane]
            for lane in range(lanes):
                pivots[rows[entry], lane] -= factors[entry, lane] ** 2 * pivots[node, lane]
                factors[entry, lane] *= pivots[node, lane]


@_compiled
def solve(network: Elimination, factors: Floats, work: Floats) -> None:
    """Turns the injections in `work` into angles."""
    starts, rows, lanes = network.starts, network.rows, work.shape[1]
    for node in range(len(work)):
        for entry in range(starts[node], starts[node + 1]):
            row = rows[entry]
            for lane in range(lanes):
                work[row, lane] -= factors[entry, lane] * work[node, lane]
    for node in range(len(work) - 1, -1, -1):
        for lane in range(lanes):
            work[node, lane] *= factors[len(rows) + node, lane]
        for entry in range(starts[node], starts[node + 1]):
            row = rows[entry]
            for lane in range(lanes):
                work[node, lane] -= factors[entry, lane] * work[row, lane]


@_compiled
def _discretise(responders: Any, step_s: float) -> None:
    """Each block's next state, from its state and from u and v at the start and at the end of the step.

    That is the exponential of the block extended by its inputs and their changes, by scaling and squaring.
    """
    size = STATES + 4
    scaled, total, product = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for index in range(len(responders)):
        responder = responders[index]
        fastest = 0.0
        for row in range(STATES):
            fastest = max(fastest, np.abs(responder.rates[row, :STATES]).sum() * step_s)
        squarings = int(np.log2(fastest + 1)) + 4
        for row in range(STATES):
            for column in range(STATES + 2):
                scaled[row, column] = responder.rates[row, column] * step_s / 2**squarings
        scaled[DROP, DROP + 2] = scaled[LIMITED, LIMITED + 2] = 1 / 2**squarings
        total[:] = 0
        for order in range(6, 0, -1):  # The Taylor series, by Horner's rule.
            _multiply(scaled, total, product, 1 / order)
            total, product = product, total
            for row in range(size):
                total[row, row] += 1
        for _ in range(squarings):
            _multiply(total, total, product, 1.0)
            total, product = product, total
        for row in range(STATES):
            for column in range(size):
                responder.step[row, column] = total[row, column]
            for column in (DROP, LIMITED):
                responder.step[row, column] -= total[row, column + 2]


@_compiled
def _multiply(left: Floats, right: Floats, product: Floats, factor: float) -> None:
    product[:] = 0
    for row in range(len(left)):
        for inner in range(len(left)):
            if left[row, inner] != 0:
                for column in range(len(left)):
                    product[row, column] += factor * left[row, inner] * right[inner, column]


@_compiled
def _on_state(coefficients: Floats, state: Floats, lane: int) -> float:
    total = 0.0
    for row in range(STATES):
        total += coefficients[row] * state[row, lane]
    return total


@_compiled
def _respond(responders: Any, ports: Any, step_s: float, lanes: int) -> None:
    """Advances every block, and adds its power at the end of the step to its port's."""
    for index in range(len(responders)):
        unit = responders[index]
        port, band, up, down = ports[unit.port], unit.dead_band, unit.up, -unit.down
        opening, closing = unit.opening * step_s, -unit.closing * step_s
        rate_limited = np.isfinite(opening) or np.isfinite(closing)
        lanes, direct = min(lanes, LANES), unit.demand[DROP]
        for lane in range(lanes):
            before = port.speed[lane]
            after = before + step_s * port.slope[lane]
            before, after = before - _clip(before, -band, band), after - _clip(after, -band, band)
            valve = _clip(direct * before + _on_state(unit.demand, unit.state, lane), down, up)
            unit.valve_before[lane] = unit.valve[lane] if rate_limited else valve
            unit.before[lane], unit.after[lane] = before, after
        for row in range(min(unit.states, STATES)):
            step = unit.step[row]
            for lane in range(lanes):
                driven = step[DROP] * unit.before[lane] + step[DROP + 2] * unit.after[lane]
                unit.next_state[row, lane] = driven + _on_state(step, unit.state, lane)
        on_drop, on_valve = unit.output[DROP] - unit.prompt, unit.output[LIMITED]
        for lane in range(lanes):
            demand = direct * unit.after[lane] + _on_state(unit.demand, unit.next_state, lane)
            valve = _clip(demand, unit.valve_before[lane] + closing, unit.valve_before[lane] + opening)
            valve = _clip(valve, down, up)
            unit.valve[lane], unit.refused[lane] = valve, demand - valve
            unit.power[lane] = on_drop * unit.after[lane] + on_valve * valve
        for row in range(min(unit.states, STATES)):
            early, late = unit.step[row, LIMITED], unit.step[row, LIMITED + 2]
            reset, output = unit.reset[row], unit.output[row]
            for lane in range(lanes):
                value = unit.next_state[row, lane] + early * unit.valve_before[lane] + late * unit.valve[lane]
                value -= reset * unit.refused[lane]
                unit.state[row, lane] = value
                unit.power[lane] += output * value
        for lane in range(lanes):
            port.power[lane] += unit.share[lane] * unit.power[lane]


@_compiled
def _load_network(
    nodes: Any, rotors: Any, ports: Any, work: Floats, mean_speed: Floats, step_s: float
) -> None:
    """Puts into `work` each node's deficit, less its response, plus its rotors' Norton sources."""
    lanes = min(work.shape[1], LANES)
    for index in range(len(nodes)):
        node, port = nodes[index], ports[index]
        for lane in range(lanes):
            relief = node.relief[lane] * (port.speed[lane] + step_s * port.slope[lane])
            work[index, lane] = node.deficit[lane] - relief - port.power[lane]
            port.power[lane] = 0
    mean_speed[:] = 0
    for index in range(len(rotors)):
        rotor, port = rotors[index], ports[len(nodes) + index]
        for lane in range(lanes):
            mean_speed[lane] += rotor.swing_weight[lane] * (port.speed[lane] + step_s * port.slope[lane])
    for index in range(len(rotors)):
        rotor, port = rotors[index], ports[len(nodes) + index]
        at, bus = np.uintp(rotor.node), ports[np.uintp(rotor.node)]
        for lane in range(lanes):
            midway = rotor.speed[lane] + step_s / 2 * rotor.acceleration[lane]
            force = rotor.swing[lane] * mean_speed[lane] - rotor.damping[lane] * midway - port.power[lane]
            bus_speed = bus.speed[lane] + step_s * bus.slope[lane]
            force += rotor.damper[lane] * bus_speed
            to_damper = rotor.damper[lane] * (port.speed[lane] + step_s * port.slope[lane] - bus_speed)
            angle = (
                rotor.angle[lane] + 2 * np.pi * step_s * midway - rotor.lead[lane] * rotor.acceleration[lane]
            )
            source = angle + rotor.lead[lane] * rotor.mobility[lane] * force
            rotor.angle[lane], rotor.force[lane], rotor.source[lane] = angle, force, source
            work[at, lane] += rotor.conductance[lane] * source + to_damper
            port.power[lane] = 0


@_compiled
def _move_rotors(rotors: Any, ports: Any, work: Floats, coi: Floats, step_s: float) -> None:
    """Ends the rotors' step from the angles in `work`, and leaves there the frequency divider's sources."""
    lanes = min(work.shape[1], LANES)
    for index in range(len(rotors)):
        rotor, port = rotors[index], ports[len(work) + index]
        at = np.uintp(rotor.node)
        for lane in range(lanes):
            electrical = rotor.conductance[lane] * (work[at, lane] - rotor.source[lane])
            before, after = rotor.acceleration[lane], (rotor.force[lane] + electrical) * rotor.mobility[lane]
            speed = rotor.speed[lane] + step_s * (before + after) / 2
            change = rotor.resolved[lane] * (after - before)
            rotor.angle[lane] += rotor.lead[lane] * after
            rotor.speed[lane], rotor.acceleration[lane] = speed, after
            port.speed[lane], port.slope[lane] = speed, (before + after + change) / 2
            # Newmark's speed understates a swing by (rate * step)^2 / 12 of it; what is reported does not.
            rotor.source[lane] = speed - step_s / 12 * change
    work[:] = 0
    for index in range(len(rotors)):
        rotor = rotors[index]
        at = np.uintp(rotor.node)
        for lane in range(lanes):
            work[at, lane] += rotor.held[lane] * rotor.source[lane]
            coi[lane] += rotor.coi_weight[lane] * rotor.source[lane]


@_compiled
def _limit_currents(responders: Any, rotors: Any, ports: Any, step_s: float, lanes: int) -> None:
    """Withdraws at its node, at the end of the step, what a unit would deliver beyond its current limit."""
    # The limiter's lag, discretised exactly for an excess that is extrapolated linearly over the step.
    caught = -np.expm1(-step_s / CURRENT_LIMITER_S)
    on_change = 1 - caught * CURRENT_LIMITER_S / step_s
    for index in range(len(responders)):
        unit = responders[index]
        up, down = unit.current_up, -unit.current_down
        if np.isfinite(up):
            rotor, port = rotors[unit.port - (len(ports) - len(rotors))], ports[unit.node]
            for lane in range(min(lanes, LANES)):
                power = (
                    unit.power[lane]
                    + unit.prompt * rotor.speed[lane]
                    + unit.inertia * rotor.acceleration[lane]
                )
                coming = 2 * power - unit.unlimited[lane]
                over, coming_over = power - _clip(power, down, up), coming - _clip(coming, down, up)
                unit.excess[lane] += caught * (over - unit.excess[lane]) + on_change * (coming_over - over)
                unit.unlimited[lane] = power
                port.power[lane] -= unit.share[lane] * unit.excess[lane]


@_compiled
def _parabola(times_s: Floats, last: int) -> tuple[float, float, float, float]:
    """For three samples up to `last`, the weights of their two differences in the slope and in the bend.

    The parabola through them is `middle + slope t + bend t^2`, with t from the middle sample.
    """
    late_s = times_s[last] - times_s[last - 1]
    early_s = times_s[last - 1] - times_s[last - 2] if last > 1 else late_s
    early, late = 1 / (early_s * (early_s + late_s)), 1 / (late_s * (early_s + late_s))
    return late_s * early, early_s * late, -early, late


@_compiled
def _turning_value(older: float, old: float, new: float, weights: tuple[float, float, float, float]) -> float:
    """The top or bottom of the parabola through three samples if they turn, and otherwise the newest."""
    early, late = old - older, new - old
    slope, bend = weights[0] * early + weights[1] * late, weights[2] * early + weights[3] * late
    turning = old - slope * slope / (4 * bend)
    return turning if early * late < 0 else new


@_compiled
def _watch_nodes(
    nodes: Any,
    ports: Any,
    speeds: Floats,
    averages: Floats,
    swing: Floats,
    allowance: float,
    times_s: Floats,
    now: int,
) -> None:
    weights, per_s, time_s = _parabola(times_s, now), 1 / (times_s[now] - times_s[now - 1]), times_s[now]
    lanes = min(len(swing), LANES)
    for index in range(len(nodes)):
        node, port = nodes[index], ports[index]
        for lane in range(lanes):
            speed = speeds[index, lane]
            port.speed[lane], port.slope[lane] = speed, (speed - port.speed[lane]) * per_s
            # Governors and products act on the true speed, which the port keeps.
            speeds[index, lane] = speed + allowance * (speed - averages[0, lane])
        for lane in range(lanes):
            speed = speeds[index, lane]
            turning = _turning_value(node.older[lane], node.old[lane], speed, weights)
            node.time[lane] = node.time[lane] + (speed > node.drop[lane]) * (time_s - node.time[lane])
            node.drop[lane] = _larger(node.drop[lane], max(speed, turning))
            node.rise[lane] = _larger(node.rise[lane], -min(speed, turning))
        for lane in range(lanes):
            averages[1, lane] += node.mean_weight[lane] * speeds[index, lane]
            swing[lane] = _larger(swing[lane], node.live * abs(speeds[index, lane] - averages[0, lane]))


@_compiled
def _watch_rocof(
    nodes: Any, speeds: Floats, history: Floats, times_s: Floats, now: int, window_s: float
) -> None:
    """Measures every window that ends within this step."""
    ending, lanes, per_s = _parabola(times_s, now), min(speeds.shape[1], LANES), 1 / window_s
    # Frequency has a kink at time 0, so a window that ends in the first step waits for the second's parabola.
    first = 0 if now == 2 else np.searchsorted(times_s, times_s[now - 1] - window_s + 1e-9)
    for begin in range(first, np.searchsorted(times_s, times_s[now] - window_s + 1e-9) * (now > 1)):
        beyond_s = times_s[begin] + window_s - times_s[now - 1]
        early = beyond_s * (ending[0] + beyond_s * ending[2])
        late = beyond_s * (ending[1] + beyond_s * ending[3])
        weights, slot, turns = _parabola(times_s, max(begin, 1)), begin % len(history), 1.0 * (begin > 1)
        for index in range(len(nodes)):
            node = nodes[index]
            for lane in range(lanes):
                old = node.old[lane]
                end = old + early * (old - node.older[lane]) + late * (speeds[index, lane] - old)
                change = (end - history[slot, index, lane]) * per_s
                turning = _turning_value(node.older_change[lane], node.old_change[lane], change, weights)
                steepest = max(abs(change), abs(turning) * turns)
                node.rocof[lane] = _larger(node.rocof[lane], steepest)
                node.older_change[lane], node.old_change[lane] = node.old_change[lane], change


@_compiled
def _remember(nodes: Any, speeds: Floats, stored: Floats) -> None:
    lanes = min(speeds.shape[1], LANES)
    for index in range(len(nodes)):
        node = nodes[index]
        for lane in range(lanes):
            node.older[lane], node.old[lane] = node.old[lane], speeds[index, lane]
            stored[index, lane] = speeds[index, lane]


@_compiled
def _watch_relays(relays: Any, history: Floats, times_s: Floats, now: int, due_s: Floats) -> None:
    """Notes when each relay that has just passed a threshold is to trip. Before time 0, nothing moved."""
    step_s, then_s = times_s[now] - times_s[now - 1], max(times_s[now] - relays[0].window, 0.0)
    after = min(max(np.searchsorted(times_s, then_s), 1), now)
    share = (then_s - times_s[after - 1]) / (times_s[after] - times_s[after - 1])
    newest, early, late = now % len(history), (after - 1) % len(history), after % len(history)
    for index in range(len(relays)):
        relay = relays[index]
        for lane in range(history.shape[2]):
            speed, before = history[newest, relay.node, lane], history[early, relay.node, lane]
            before += share * (history[late, relay.node, lane] - before)
            steepness = abs(speed - before) / relay.window * relay.rocof
            nearness = max(speed * relay.drop, -speed * relay.rise, steepness)
            if nearness > 1 and np.isinf(relay.due[lane]):
                passed_s = times_s[now] - step_s * (nearness - 1) / (nearness - relay.nearness[lane])
                relay.due[lane] = passed_s + relay.delay
                due_s[0] = min(due_s[0], relay.due[lane])
            relay.nearness[lane] = nearness


@_compiled
def _log(rotors: Any, responders: Any, speeds: Floats, row: Floats) -> None:
    """The nodes' speeds, the rotors' speeds and accelerations, the responders' powers, and the mean speed."""
    nodes, count = len(speeds), len(rotors)
    for index in range(nodes):
        row[index] = speeds[index, 0]
    for index in range(count):
        rotor = rotors[index]
        row[nodes + index], row[nodes + count + index] = rotor.speed[0], rotor.acceleration[0]
        row[-1] += rotor.swing_weight[0] * rotor.speed[0]
    for index in range(len(responders)):
        row[nodes + 2 * count + index] = responders[index].power[0] - responders[index].excess[0]


@_compiled
def settled_drop_hz(state: State, damping_mw_hz: Floats, deficit_mw: Floats, gain_mw_hz: Floats) -> Floats:
    """By lane, the drop at which damping and the limited response meet the deficit, by bisection.

    `gain_mw_hz` is by plain responder.
    """
    drops_hz, plain = np.zeros(len(deficit_mw)), len(gain_mw_hz)
    responders, others = state.responders, state.responders[plain:]
    for lane in range(len(deficit_mw)):
        # What has latched is delivered even at nominal frequency, and can turn a deficit into a surplus.
        missing_mw = deficit_mw[lane] - drawn.steady_mw(state.tables, state.memory, others, lane, 0.0)
        if abs(missing_mw) < 1e-9:
            continue
        sign, low_hz, high_hz = np.sign(missing_mw), 1e-9, 1e9
        needed_mw = sign * deficit_mw[lane] - 1e-12 * abs(deficit_mw[lane])
        for _ in range(40):
            drop_hz = np.sqrt(low_hz * high_hz)
            given_mw = damping_mw_hz[lane] * drop_hz
            for index in range(plain):
                unit = responders[index]
                demand_mw = gain_mw_hz[index] * max(drop_hz - unit.dead_band, 0.0)
                up, down = (unit.up, unit.down) if sign > 0 else (unit.down, unit.up)
                given_mw += unit.share[lane] * _clip(demand_mw, -down, up)
            if len(others):
                given_mw += sign * drawn.steady_mw(state.tables, state.memory, others, lane, sign * drop_hz)
            low_hz, high_hz = (drop_hz, high_hz) if given_mw < needed_mw else (low_hz, drop_hz)
        drops_hz[lane] = sign * (high_hz if high_hz < 1e9 else np.inf)
    return drops_hz
