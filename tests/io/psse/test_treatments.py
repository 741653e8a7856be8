"""No parameter of a known model goes unclassified, and each class is true of its members."""

import pytest

from pyfreq.io.psse import apply_dyr
from pyfreq.io.psse.models import MODELS
from tests.io.psse.records import unit_records, values
from tests.io.psse.test_dynamics import ONE_UNIT

_POINTS = {f"{axis}{point}": point / 5 for axis in ("GV", "PGV") for point in range(1, 6)}
# Values at which every modelled part of the model acts.
ACTING = {
    **{model: {} for model in ("TGOV1", "GAST", "IEESGO", "HYGOV", "IEEEG3")},
    "DEGOV1": {"feedback": 1},
    "GGOV1": {"Flag": 1, "Aset": 0.005, "Kimw": 0.01},
    "PIDGOV": {"G0": 0.1},
    "WPIDHY": {"G0": 0.1, "PMAX": 0.9, "PMIN": 0.2},
    "WSIEG1": _POINTS | {"PGV3": 0.65, "T7": 0.3, "K7": 0.1, "db1": 0.001},
    "REGCA1": {"Rrpwr": 0.1},
    "REECB1": {"dPmax": 0.1, "dPmin": -0.1, "PMAX": 0.9},
    "REPCA1": {"femax": 0.1, "femin": -0.1, "Pmax": 0.9},
    "REGFMA1": {"Pmax": 0.8},
}
# Parameters that act only beside another value, or only at certain values of their own.
OTHERWISE = {
    "GAST": {"VMAX": {"VMAX": 0.9}},
    "GGOV1": {"Rselect": {"Rselect": -1}, "Flag": {"Flag": 0}, "Ldref": {"Ldref": 1}},
    "PIDGOV": {"feedback": {"feedback": 0}, "Gmin": {"Gmin": 0.2}},
    "WPIDHY": {"Gmin": {"Gmin": 0.4}, "Gmax": {"Gmax": 0.85}},
    "DEGOV1": {"feedback": {"feedback": 0}},
    "WSIEG1": {"err": {"err": 0.002}, "db1": {"db1": 0.002}, "IBLOCK": {"IBLOCK": 1}, "PMIN": {"PMIN": 0.3}},
    "REECB1": {"Imax": {"Imax": 0.8}},
    "REPCA1": {"Fflag": {"Fflag": 0}, "fdbd1": {"fdbd1": -0.001}, "fdbd2": {"fdbd2": 0.001}},
}
SECOND_MACHINE = {"JBUS", "K2", "K4", "K6", "K8"}


@pytest.fixture
def read(tmp_path):
    def read(model, **changes):
        (tmp_path / "case.dyr").write_text(unit_records(model, **changes))
        return apply_dyr(ONE_UNIT, tmp_path / "case.dyr")

    return read


@pytest.mark.parametrize("name", MODELS)
def test_every_parameter_is_classified_and_none_is_both_harmless_and_not(name):
    model = MODELS[name]
    assert {word for word in model.layout.split() if word[0] != "$"} <= model.treatment.names
    cautioned = " ".join(caution.names for caution in model.treatment.cautions)
    harmless = set(" ".join(model.treatment.harmless.values()).split())
    assert harmless.isdisjoint(f"{model.treatment.modelled} {cautioned}".split())


@pytest.mark.parametrize("model", ACTING)
@pytest.mark.slow
def test_each_parameter_that_is_called_modelled_changes_the_unit(read, model):
    given = values(model, **ACTING[model])
    before, idle = read(model, **given).units, []
    for name in given.keys() & set(MODELS[model].treatment.modelled.split()) - SECOND_MACHINE:
        change = OTHERWISE.get(model, {}).get(name, {name: 0.9 * given[name] or 0.05})
        if read(model, **given | change).units == before:
            idle.append(name)
    assert not idle


@pytest.mark.parametrize("model", sorted(ACTING.keys() - {"DEGOV1"} | {"IEEEG1", "REECC1"}))
def test_a_typical_record_draws_no_warning(read, model):
    assert not read(model).warnings


@pytest.mark.parametrize(
    ("model", "changes", "words"),
    [
        ("TGOV1", {"Dt": -1}, "damping of the machine and its turbine is below 0"),
        ("TGOV1", {"VMAX": 0.5}, "output is above its limit"),
        ("TGOV1", {"T2": 20}, "fitted step response is more than 5% RMS"),
        ("GAST", {"KT": -1}, "(KT)"),
        ("IEEEG1", {"Uo": 0}, "a rate limit of 0 is read as none (Uo, Uc)"),
        ("WSIEG1", {"db2": 0.01}, "backlash"),
        ("WSIEG1", {"db1": 0.036}, "meant in Hz"),
        ("HYGOV", {"VELM": 0}, "(VELM)"),
        ("PIDGOV", {"P1": 0, "P2": 0, "P3": 0}, "read as straight"),
        ("WPIDHY", {"REG": 0.05}, "wrong sign"),
        ("GGOV1", {"Kpload": 0.5}, "slows the response before its limit"),
        ("GGOV1", {"Kpload": 1, "Kiload": 0.02}, "slows the response before its limit"),
        ("GGOV1", {"Rup": 0.01}, "(Rup)"),
        ("GGOV1", {"Ldref": 0}, "(Ldref)"),
        ("GGOV1", {"Dm": -1}, "(Dm)"),
        ("GGOV1", {"db": 0.003}, "(db)"),
        ("WPIDHY", {"PMAX": 0.9}, "read as limits on its gate"),
        ("GGOV1", {"Ka": 0}, "(Ka)"),
        ("DEGOV1", {}, "falls in proportion to its speed"),
        ("REGCA1", {"Lvpnt1": 1}, "active current is cut"),
        ("REECB1", {"Vdip": 0.98}, "freezes"),
        ("REECB1", {"Imax": 1}, "reactive current has priority"),
        ("REECC1", {"T": 100}, "empty or full within 120 s"),
    ],
)
def test_what_is_not_modelled_and_can_lessen_response_is_a_warning_with_its_size(read, model, changes, words):
    [warning] = [warning for warning in read(model, **changes).warnings if words in warning]
    assert warning.endswith("for 180 MW: 1_G.")


@pytest.mark.parametrize(
    ("changes", "highest_mw"), [({"SOCini": 0.2}, 0), ({"Vp1": 0.5, "Ip1": 1, "Vp2": 1.5, "Ip2": 0.6}, 160)]
)
def test_an_empty_battery_and_a_table_of_current_limit_the_plant(read, changes, highest_mw):
    assert read("REECC1", **changes).units[0].valve_max_mw == pytest.approx(highest_mw)
