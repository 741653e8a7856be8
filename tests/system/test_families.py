"""A family that a user registers works as a built-in one does."""

import pytest

import pyfreq
from pyfreq import Family, InputError, Parameter, Unit
from pyfreq.devices import FAMILIES, PARAMETERS, set_own_families
from tests.commitment.small import fragile

LAG = Parameter("own_lag_s", "The governor's lag.", 5, (0.1, 30), positive=True)
DROOP = PARAMETERS["droop_pu"]
pytestmark = pytest.mark.usefixtures("no_report")


@pytest.fixture
def own():
    """The built-in first-order governor, drawn again under another name."""
    machine = FAMILIES["none"]
    yield pyfreq.register_family(
        Family(
            name="own",
            response="synchronous",
            description="synchronous, with our own governor",
            typical={**machine.typical, DROOP: 0.05, LAG: 5},
            source="our values",
            power=lambda diagram, values: diagram.lag(
                diagram.limit(diagram.drop / values[DROOP]), values[LAG]
            ),
            inertia_s=machine.inertia_s,
        )
    )
    set_own_families(())


def with_governors(**fields):
    system = fragile().replace(physics="realistic", nadir_limit_hz=58.5)
    return system.replace(units=[unit.replace(**fields) if unit.committed else unit for unit in system.units])


@pytest.mark.slow
def test_an_own_family_is_scheduled_assessed_and_explained_as_its_built_in_twin(own, tmp_path):
    twin = pyfreq.run(with_governors(governor="lag", governor_s=2, dead_band_hz=0), gap=0)
    system = with_governors(governor="own", own_lag_s=2)
    run = pyfreq.run(system, tmp_path / "run", gap=0)
    assert run.summary["secure"] and run.summary["cost"] == pytest.approx(twin.summary["cost"], rel=1e-3)
    assert pyfreq.open_run(tmp_path / "run").system.checksum == system.checksum
    audited = pyfreq.assess(system, twin.folder).frequency["nadir_hz"]
    assert audited.tolist() == pytest.approx(twin.frequency["nadir_hz"].tolist(), abs=1e-4)
    assert pyfreq.explain(run).secure


@pytest.mark.slow
def test_an_own_family_and_its_parameters_reach_workers(own):
    system = with_governors(governor="own")
    system = system.replace(units=[unit.replace(must_run=unit.committed) for unit in system.units])
    table = pyfreq.sweep(system, {"thermal.own_lag_s": [1, 8]}, method="none", jobs=2)
    assert table["worst_nadir_hz"][0] > table["worst_nadir_hz"][1] + 0.05


def test_a_folder_that_names_a_family_that_is_not_registered_says_so(own, tmp_path):
    pyfreq.write_tables(with_governors(governor="own", own_lag_s=2), tmp_path / "case")
    set_own_families(())
    with pytest.raises(
        InputError, match="'own' is not one of .* not registered: call pyfreq.register_family"
    ):
        pyfreq.load_case(tmp_path / "case")


def test_an_own_parameter_is_validated_and_has_its_default(own):
    unit = Unit(name="g", bus="a", kind="thermal", max_mw=10, governor="own")
    assert unit.own_lag_s == 5 and unit.replace(own_lag_s=1).stated == {"governor", "own_lag_s"}
    for value in (0, "slow", float("nan")):
        with pytest.raises(InputError, match="own_lag_s is"):
            unit.replace(own_lag_s=value)
    with pytest.raises(InputError, match="Did you mean 'own_lag_s'"):
        unit.replace(own_lag=1)


@pytest.mark.parametrize(("name", "parameter"), [("steam", "new_s"), ("x", "max_mw"), ("x", "droop_pu")])
def test_a_name_that_already_has_a_meaning_is_refused(name, parameter):
    with pytest.raises(InputError, match="cannot be named"):
        pyfreq.register_family(Family(name, "synchronous", "", {Parameter(parameter, "", 1, (0, 2)): 1}, ""))
