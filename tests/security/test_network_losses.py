import numpy as np
import pandas as pd
import pytest

from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.settings import Settings
from pyfreq.system import Branch, Bus, System, Unit


def deficits_mw(lost, physics="realistic", resistance_pu=0.02):
    """A line carries 200 MW from `far` to a load of 300 MW, where `near` gives the other 100 MW."""
    system = System(
        name="two buses",
        buses=[Bus(name="far"), Bus(name="near")],
        branches=[
            Branch(
                name="line",
                from_bus="far",
                to_bus="near",
                reactance_pu=0.1,
                loss_coefficient_pu=resistance_pu,
            )
        ],
        units=[Unit(name=name, bus=name, kind="thermal", max_mw=400) for name in ("far", "near")],
        times=pd.date_range("2020-01-01", periods=1, freq="h"),
        load_mw=np.array([[0.0], [300.0]]),
        physics=physics,
    )
    hour = ScheduledStep(Incumbent(system, 0, np.ones((2, 1)), np.array([[200.0], [100.0]])), 0)
    test = SecurityTest(system, Settings(nadir=59).limits(system))
    [loss] = [loss for loss in test.losses(hour) if loss.name == lost]
    return test.disturbance(hour, loss).deficit_mw


def test_losses_rise_when_the_power_must_come_from_afar():
    extra_mw = 100 * 0.02 * (3**2 - 2**2)
    assert deficits_mw("near") == pytest.approx({0: extra_mw / 2, 1: 100 + extra_mw / 2})


def test_losses_end_when_the_line_falls_idle():
    saved_mw = 100 * 0.02 * 2**2
    assert deficits_mw("far") == pytest.approx({0: 200 - saved_mw / 2, 1: -saved_mw / 2})


def test_the_published_model_and_a_line_with_no_resistance_are_lossless():
    assert deficits_mw("near", "paper") == deficits_mw("near", resistance_pu=0) == {1: 100}
