import numpy as np
import pytest
from scipy.signal import step

from pyfreq.devices import FAMILIES, PARAMETERS
from pyfreq.dynamics.fleet import Devices
from pyfreq.errors import InputError
from pyfreq.system import Unit
from tests.dynamics.unreduced import device

S = np.array([0.01j, 0.3j, 1 + 2j, 20j])


def devices(response="synchronous", **fields):
    """One unit of 60 MVA at 60 Hz, so that MW/Hz are per unit."""
    return Devices([device("unit", 1, response, 60, **fields)], 60)


def hygov(s, *, droop=0.05, r=0.4, tr=5, tf=0.05, tg=0.2, tw=1, gain=1):
    """PSS/E's block diagram, with the turbine linearised at rated flow."""
    forward = (1 + tr * s) / (r * tr * s * (1 + tf * s))
    return gain * forward / (1 + droop * forward) / (1 + tg * s) * (1 - tw * s) / (1 + tw * s / 2)


HYDRO = {"governor": "hydro", "valve_s": 0.2}


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ({}, 20 / (1 + 5 * S)),
        ({"reheat_fraction": 1, "governor_gain": 0.5}, 10 + 0 * S),
        (
            {"governor": "steam", "valve_s": 0.49, "governor_s": 7, "reheat_fraction": 0.3},
            20 * (1 + 2.1 * S) / (1 + 0.49 * S) / (1 + 7 * S),
        ),
        ({"governor": "steam", "turbine_s": 0.3}, 20 / (1 + 0.3 * S) / (1 + 5 * S)),
        ({"governor": "gas", "valve_s": 1, "turbine_s": 1}, 20 / (1 + S) ** 2),
        ({"governor": "gas"}, 20 + 0 * S),
        (HYDRO, hygov(S)),
        (HYDRO | {"governor_gain": 1.5, "water_s": 2}, hygov(S, gain=1.5, tw=2)),
        (HYDRO | {"speed_filter_s": 0, "valve_s": 0}, hygov(S, tf=0, tg=0)),
        (HYDRO | {"water_s": 0}, hygov(S, tw=0)),
        (HYDRO | {"governor_gain": 0}, 0 * S),
        (
            {"governor": "pid", "droop_signal": -1, "proportional_gain_pu": 4, "integral_gain_pu_s": 1}
            | {"valve_s": 0.5, "turbine_s": 0.1, "droop_filter_s": 1},
            1 / ((1 + 0.5 * S) / (4 + 1 / S) + 0.05 / (1 + S)) / (1 + 0.1 * S),
        ),
        ({"governor": "none"}, 0 * S),
        ({"response": "grid_forming", "droop_pu": 0.03, "filter_s": 0.07}, 1 / 0.03 + 0 * S),
        ({"response": "fast_droop", "filter_s": 0.1, "plant_lag_s": 2}, 20 / (1 + 0.1 * S) / (1 + 2 * S)),
        ({"response": "none"}, 0 * S),
    ],
)
def test_each_block_has_the_published_transfer_function(fields, expected):
    assert devices(**fields).response_mw_hz(S)[0] == pytest.approx(expected)


def test_the_first_order_equivalent_keeps_the_gain_and_the_mean_delay():
    steam = devices(governor="steam", valve_s=0.5, governor_s=7, reheat_fraction=0.3)
    assert (steam.gain_mw_hz[0], steam.lag_s[0]) == pytest.approx((20, 0.5 + 0.7 * 7))


def test_a_hydro_turbine_first_moves_the_wrong_way_and_more_so_under_load():
    def response(loading):
        a, b, c, d = (part[0] for part in devices(**HYDRO).blocks_at(np.array([loading])).linear())
        return step((a, b[:, None], c, d), T=np.linspace(0, 400, 4001))[1]

    assert response(1).min() < 2 * response(0.2).min() < 0
    assert response(1)[-1] == pytest.approx(20, rel=1e-3)


def test_every_parameter_is_a_field_of_a_unit_and_every_typical_value_is_plausible():
    for family in FAMILIES.values():
        for parameter, value in family.typical.items():
            assert PARAMETERS[parameter.name] is parameter
            assert Unit.model_fields[parameter.name].description == parameter.description
            assert not value or parameter.plausible[0] <= value <= parameter.plausible[1]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"governor": "diesel"}, "steam, gas"),
        ({"water_s": -1}, "water_s is -1"),
        ({"governor": "steam", "gate_1_pu": 0, "gate_power_1_pu": 0}, "two or more whole points"),
        (
            {"governor": "pid", "gate_1_pu": 1, "gate_2_pu": 0, "gate_power_1_pu": 0, "gate_power_2_pu": 1},
            "rising order",
        ),
        ({"reset_s": 0}, "reset_s is 0"),
        ({"reheat_fraction": 30}, "reheat_fraction is 30"),
        ({"valve_min_mw": 9, "valve_max_mw": 8}, "above valve_max_mw"),
    ],
)
def test_an_impossible_value_is_named(fields, message):
    with pytest.raises(InputError, match=message):
        devices(**fields)


def test_the_defaults_are_those_of_the_public_files(public_file):
    def record(path, model):
        text = public_file(f"psse/{path}").read_text().replace("'", " ").replace(",", " ")
        words = next(part.split() for part in text.split("/") if model in part.split())
        return [float(word) for word in words[3:]]

    def typical(family, *names):
        return [FAMILIES[family].typical[PARAMETERS[name]] for name in names]

    droop, t1, _, _, t2, t3, _ = record("kundur/11BUS_KUNDUR_TGOV.dyr", "TGOV1")
    assert typical("steam", "droop_pu", "valve_s", "governor_s", "reheat_fraction") == pytest.approx(
        [droop, t1, t3, t2 / t3]
    )
    wecc = "wecc240/240busWECC_2018_PSS.dyr"
    assert typical("gas", "valve_s", "turbine_s") == record(wecc, "GAST")[1:3]
    assert typical("gas", "reactance_pu") == [record(wecc, "GENROU")[8]]
    assert typical("grid_forming", "current_limit_pu") == [record(wecc, "REECB1")[-2]]
    hydro = record("kundur/11BUS_KUNDUR_B.dyr", "HYGOV")
    assert typical("hydro", "speed_filter_s", "valve_s", "opening_pu_s", "water_s") == [*hydro[3:6], hydro[8]]
