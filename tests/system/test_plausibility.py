import pytest

from pyfreq.devices import PARAMETERS
from pyfreq.io import load_case
from pyfreq.system.plausibility import warnings


@pytest.fixture(scope="module")
def wecc9():
    return load_case("wecc9")


@pytest.mark.parametrize("name", ["wecc9", "island", "two-region", "rts-gmlc"])
@pytest.mark.slow
def test_sound_cases_draw_no_warning(name):
    assert warnings(load_case(name)) == []


@pytest.mark.parametrize(
    "name", [name for name, p in PARAMETERS.items() if p.plausible[1] < 1e6 and p.at_most is None]
)
def test_every_device_parameter_is_judged_by_its_own_range(wecc9, name):
    first, *others = wecc9.units
    [line] = warnings(wecc9.replace(units=[first.replace(**{name: 1e6}), *others]))
    assert line.startswith(f"{name} is outside") and "steam_1 (1e+06)" in line


def test_slips_of_unit_in_the_whole_system(wecc9):
    for changes, words in (
        ({"load_mw": wecc9.load_mw * 1000}, "Is it in kW?"),
        ({"load_mw": wecc9.load_mw / 1000}, "Is it in GW"),
        ({"load_damping_pu": 150}, "MW/Hz"),
        ({"branches": [branch.replace(limit_mw=0) for branch in wecc9.branches]}, "write none"),
        ({"units": [unit.replace(rating_mva=1) for unit in wecc9.units]}, "under half of max_mw"),
    ):
        [line] = warnings(wecc9.replace(**changes))
        assert words in line
