"""The worst bus of public PSS/E cases, against stored figures from the nonlinear simulator ANDES 2.0.0."""

import numpy as np
import pytest

import pyfreq
from pyfreq.security.contingencies import ScheduledStep
from pyfreq.security.cuts import Incumbent
from pyfreq.security.step_test import SecurityTest
from pyfreq.settings import Settings
from pyfreq.system.swings import OF_SOLVED_FLOW

# The deepest drop at any bus, by the unit lost, from `python -m benchmarks.psse`. Those of WECC 240 are among
# the ones that the classical model misses most.
ANDES_HZ = {
    "ieee39": {
        "30_1": 0.1476,
        "31_1": 0.4032,
        "32_1": 0.4096,
        "33_1": 0.4433,
        "34_1": 0.3437,
        "35_1": 0.4424,
        "36_1": 0.3755,
        "37_1": 0.3295,
        "38_1": 0.5694,
    },
    "wecc240": {
        "1032_C": 0.0860,
        "1431_N": 0.2114,
        "2630_G": 0.1749,
        "3933_NH": 0.1264,
        "4039_H": 0.1088,
        "6335_H": 0.0515,
        "1034_G": 0.3758,
        "1131_G": 0.1889,
        "4132_N": 0.0715,
        "4231_H": 0.1896,
    },
}


def read(public_file, name):
    folder = public_file(f"psse/{name}")
    return pyfreq.load_case(next(folder.glob("*.raw")), dynamics=next(folder.glob("*.dyr")))


def errors(system, andes_hz):
    online, output_mw = system.unit_values("initial_on"), system.unit_values("initial_mw")
    step = ScheduledStep(Incumbent(system, 0, online[:, None], output_mw[:, None]), 0)
    test = SecurityTest(system, Settings().limits(system))
    losses = {loss.name: loss for loss in test.losses(step)}
    found = test.simulate(step, [losses[unit] for unit in andes_hz])
    return np.array([one.drop_hz.max() / drop_hz - 1 for one, drop_hz in zip(found, andes_hz.values())])


@pytest.mark.parametrize(("name", "deepest"), [("ieee39", 0.12), ("wecc240", 0.3)])
def test_the_worst_bus_is_never_much_too_shallow(public_file, name, deepest):
    found = errors(read(public_file, name).under("realistic"), ANDES_HZ[name])
    assert found.min() > -0.05
    assert found.max() < deepest


def test_the_classical_model_alone_is_too_shallow(public_file):
    system = read(public_file, "wecc240").replace(solved_flow=False).under("realistic")
    assert errors(system, ANDES_HZ["wecc240"]).max() < -0.1


@pytest.mark.parametrize("solved_flow", [True, False])
def test_the_allowance_is_named_beside_the_verdict(public_file, solved_flow):
    run = pyfreq.assess(read(public_file, "ieee39").replace(solved_flow=solved_flow), nadir=59)
    assert (OF_SOLVED_FLOW.sentence() in run.summary["warnings"]) == solved_flow
