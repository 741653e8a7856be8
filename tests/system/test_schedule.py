import numpy as np
import pytest

from pyfreq.system import Schedule, State
from tests.commitment.small import build, gas

UNITS = [
    gas("long on", 1, initial_on=True, initial_hours=2.5),
    gas("restarted", 1, initial_on=True, initial_hours=9),
    gas("stopped", 1, initial_on=True),
    gas("free", 1),
]
ON = np.array([[1, 1, 1, 1], [1, 0, 1, 1], [0, 0, 0, 0], [1, 1, 1, 1]], dtype=bool)
WHOLE = Schedule(0, ON, ON * np.arange(4.0), 0.0 * ON, {}, np.zeros((0, 4)), *np.zeros((2, 1, 4)))


@pytest.mark.parametrize("seam", [1, 2, 3])
def test_the_state_after_a_schedule_does_not_depend_on_where_it_was_split(seam):
    parts = [WHOLE.during(range(seam)), WHOLE.during(range(seam, 4))]
    state = State.initial(build(UNITS, [0] * 4)).after(parts[0]).after(parts[1])
    assert state.on.tolist() == [1, 1, 0, 1] and state.power_mw.tolist() == [3, 3, 0, 3]
    assert state.hours_in_state.tolist() == [6.5, 2, 4, np.inf]
    np.testing.assert_array_equal(Schedule.join(parts).power_mw, WHOLE.power_mw)


def test_hours_that_a_schedule_lacks_are_refused():
    with pytest.raises(ValueError, match="outside"):
        WHOLE.during(range(2, 5))
    with pytest.raises(ValueError, match="not consecutive"):
        Schedule.join([WHOLE.during(range(1)), WHOLE.during(range(2, 4))])
