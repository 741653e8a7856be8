import pandas as pd
import pytest

from pyfreq.errors import InputError
from pyfreq.io.renewables import renewable_share, scale_renewables_to_share
from pyfreq.system import Bus, System, Unit

SYSTEM = System(
    name="one bus",
    buses=[Bus(name="a")],
    units=[
        Unit(name="dam", bus="a", kind="hydro", max_mw=100),
        Unit(name="roof", bus="a", kind="rooftop_solar", max_mw=30),
        Unit(name="wind", bus="a", kind="wind", max_mw=40),
    ],
    times=pd.date_range("2024", periods=4, freq="h"),
    load_mw=[[100, 100, 200, 0]],
    available_mw={"roof": [0, 30, 10, 0], "wind": [0, 20, 40, 0]},
)


def test_a_share_set_in_one_hour_scales_every_hour_alike():
    assert (renewable_share(SYSTEM), renewable_share(SYSTEM, hours=range(1, 2))) == (0.25, 0.5)
    scaled = scale_renewables_to_share(SYSTEM, 1.0, hours=range(1, 2))
    assert scaled.max_output_mw(range(2, 3)).ravel().tolist() == [100, 20, 80]
    assert renewable_share(scale_renewables_to_share(SYSTEM, 0.6)) == pytest.approx(0.6)


@pytest.mark.parametrize(
    ("share", "hours", "cause"),
    [
        (-0.1, None, "0 or more"),
        (float("nan"), None, "0 or more"),
        (0.5, range(1), "no wind or solar"),
        (0.5, range(3, 4), "no load"),
        (0.5, range(2, 9), "among the case's 4"),
    ],
)
def test_a_share_that_cannot_be_reached_is_refused(share, hours, cause):
    with pytest.raises(InputError, match=cause):
        scale_renewables_to_share(SYSTEM, share, hours=hours)
