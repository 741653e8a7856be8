import numpy as np
import pytest

import pyfreq
from pyfreq.dynamics import NodalModel
from pyfreq.dynamics.linear.nodal import assembly
from pyfreq.errors import InputError
from pyfreq.security import audit
from pyfreq.settings import Limits


def test_units_at_one_bus_count_once(monkeypatch):
    monkeypatch.setattr(assembly, "MOST_ROTORS", 5)
    assert len(NodalModel(pyfreq.load_case("wecc9")).system.units) == 6


@pytest.mark.parametrize("start", [pyfreq.run, pyfreq.plan_storage])
def test_too_large_a_model_is_refused_before_anything_is_solved_or_written(start, tmp_path, monkeypatch):
    monkeypatch.setattr(assembly, "MOST_ROTORS", 4)
    with pytest.raises(InputError, match="5 places with inertia"):
        start("wecc9", tmp_path / "out", physics="paper")
    assert not (tmp_path / "out").exists()


def test_the_audit_refuses_it_too(monkeypatch):
    monkeypatch.setattr(assembly, "MOST_ROTORS", 4)
    with pytest.raises(InputError, match="limit is 4"):
        audit(pyfreq.load_case("wecc9"), 0, np.ones((6, 1)), np.ones((6, 1)), Limits(nadir_hz=59))
