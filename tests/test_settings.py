import pytest

from pyfreq import InputError, Limits, Settings, Unit
from pyfreq.cli import options
from pyfreq.settings import AUDIT_SETTINGS
from pyfreq.system import Outage
from tests.commitment.small import build, gas

BATTERY = Unit(name="battery", bus="a", kind="storage", max_mw=50, charge_mw=50, energy_mwh=100)


def case(**fields):
    return build([gas("g", 1), BATTERY], [10], **fields)


def test_the_command_line_offers_every_setting():
    assert set(options.ALL_SETTINGS) == set(Settings.model_fields)
    assert options.LIMIT_SETTINGS == AUDIT_SETTINGS


@pytest.mark.parametrize(
    ("asked", "of_case", "used"),
    [
        (None, None, "realistic"),
        (None, "paper", "paper"),
        ("realistic", "paper", "realistic"),
        ("paper", None, "paper"),
    ],
)
def test_the_setting_outranks_the_case_and_realistic_is_the_default(asked, of_case, used):
    settings, system = Settings(physics=asked), case(physics=of_case)
    applied = settings.applied_to(system)
    assert applied.physics == settings.limits(system).physics == used
    assert applied.modelled_units[1].response == {"realistic": "none", "paper": "grid_forming"}[used]
    assert settings.applied_to(applied) is applied


def test_the_what_if_makes_the_batteries_grid_forming():
    assert Settings(grid_forming="batteries").applied_to(case()).modelled_units[1].response == "grid_forming"
    with pytest.raises(InputError, match="Did you mean 'batteries'"):
        Settings(grid_forming="bateries")


def test_limits_that_name_no_physics_are_the_papers():
    assert [
        limits.saturates for limits in (Limits(), Limits(headroom=True), Limits(physics="realistic"))
    ] == [0, 1, 1]


def test_the_zenith_limit_mirrors_the_nadir_limit_wherever_frequency_can_rise():
    mill = [Outage(contingency="mill", kind="load", element="a")]
    assert Settings(nadir=59.3).limits(case()).zenith_hz == 60.7
    assert Settings(nadir=49.2, frequency=50).limits(case()).zenith_hz == 50.8
    assert Settings(nadir=59.3).limits(case(zenith_limit_hz=61)).zenith_hz == 61
    assert Settings(nadir=59.3, zenith=60.5).limits(case(zenith_limit_hz=61)).zenith_hz == 60.5
    assert Settings(nadir=59.3, physics="paper").limits(case()).zenith_hz is None
    assert Settings(nadir=59.3, physics="paper").limits(case(contingencies=mill)).zenith_hz == 60.7


@pytest.mark.parametrize(
    ("settings", "fields", "message"),
    [
        ({"nadir": 49}, {}, "49 Hz, is 18 % from .* 60 Hz, which is only assumed. State it with --frequency"),
        ({}, {"nadir_limit_hz": 49.8}, "17 % from"),
        ({"zenith": 51}, {}, "must be above .* 60 Hz, which is only assumed"),
        ({"zenith": 70}, {}, "zenith limit, 70 Hz, is 17 %"),
        ({"nadir": 59, "frequency": 50}, {}, "must be under .* 50 Hz$"),
        (
            {"frequency": 50},
            {"nadir_limit_hz": 59},
            "nadir_limit_hz 59 must be under frequency_hz 50; .* --nadir",
        ),
    ],
)
def test_a_limit_that_does_not_suit_the_nominal_frequency_is_refused(settings, fields, message):
    with pytest.raises(InputError, match=message):
        Settings(**settings).limits(case(**fields))


def test_a_new_nominal_frequency_drops_the_limits_that_are_given_with_it():
    applied = Settings(frequency=50, nadir=49).applied_to(case(frequency_hz=60, nadir_limit_hz=59))
    assert (applied.frequency_hz, applied.frequency_stated, applied.nadir_limit_hz) == (50, True, None)
