from pathlib import Path

import pytest

import pyfreq
from pyfreq.errors import InputError
from pyfreq.io.psse import read_raw
from tests.io.sienna.builder import Builder, ref, said, span, typed

HYDRO_CASE = Path(__file__).parents[2] / "cases" / "verdict" / "sienna-hydro-governor" / "sys.json"
GATE = {"Kp": 2, "Ki": 0.4, "Kd": 0, "Ta": 0.05, "Tb": 0.2, "Tw": 1, "T_reg": 0.2}
GATE |= {"G_lim": span(0, 0.9), "V_lim": span(-0.2, 0.1), "gate_openings": [0, 0.5, 0.8]}
GATE |= {"power_gate_openings": [0.5, 0.8, 1]}
ENGINE = {"T1": 0.2, "T2": 0.1, "T3": 0.5, "K": 15, "T4": 1, "T5": 0.1, "T6": 0.2, "Td": 0.02}
STAGES = dict.fromkeys(("T1", "T2", "T6", "T7", "K2", "K4", "K5", "K6", "K7", "K8"), 0)
GENERAL = {
    "Rselect": -2,
    "R": 0.04,
    "Tpelec": 1,
    "Kp_gov": 10,
    "Ki_gov": 2,
    "Kd_gov": 0,
    "Td_gov": 1,
    "db": 0,
}
GENERAL |= {"T_act": 0.5, "K_turb": 1.5, "Wf_nl": 0.2, "Tb": 0.1, "Tc": 0, "T_eng": 0, "Ld_ref": 1, "Dm": 0}
GENERAL |= {"R_open": 0.1, "R_close": -0.1, "T_rate": 200, "valve_position_limits": span(0.2, 1), "Ka": 10}
PLANT = {"Freq_Flag": 1, "D_up": 10, "D_dn": 10, "K_pg": 0, "K_ig": 2, "T_p": 0, "T_g": 0, "T_pord": 0}
PLANT |= {"fdbd_pnts": [-0.001, 0.001], "P_lim": span(0, 1), "P_lim_inner": span(0, 0.8)}


@pytest.fixture
def read(tmp_path):
    """Gives the builder's gas unit an injector on 250 MVA."""

    def read(injector):
        case = Builder(tmp_path)
        case.add("", "model", base_power=250).update(injector)
        case.gas["dynamic_injector"] = ref("model")
        return case.read()

    return read


def inverter(kind, blocks=None, **fields):
    control = {"active_power_control": typed(kind, **fields)}
    return typed("DynamicInverter", outer_control=control, **blocks or {})


def machine(kind, **fields):
    shaft, windings = {"H": 3, "D": 2, "H_lp": 0.5}, typed("OneDOneQMachine", Xd_p=0.27)
    return typed("DynamicGenerator", shaft=shaft, machine=windings, prime_mover=typed(kind, **fields))


@pytest.mark.parametrize(
    ("injector", "expected"),
    [
        (machine("TGFixed"), {"inertia_s": 3.5, "damping_pu": 2, "reactance_pu": 0.27, "governor": "none"}),
        (machine("TGSimple", d_t=25, Tm=3), {"droop_pu": 0.04, "valve_s": 3, "turbine_s": 0}),
        # (1 + 2 s) / (1 + 8 s) is exactly a quarter at once, and the rest with a lag of 8 s.
        (
            machine("TGTypeII", R=0.03, T1=2, T2=8, τ_limits=span(0.1, 0.8)),
            {"droop_pu": 0.03, "governor_s": 8, "reheat_fraction": 0.25, "valve_max_mw": 200},
        ),
        (
            machine(
                "TGTypeI", R=0.02, Ts=0.1, Tc=0.45, T3=0, T4=12, T5=50, valve_position_limits=span(0.3, 1.2)
            ),
            {
                "valve_s": 0.1,
                "turbine_s": 0.45,
                "governor_s": 50,
                "reheat_fraction": 0.24,
                "valve_min_mw": 75,
            },
        ),
        (
            machine(
                "IEEETurbineGov1",
                K=25,
                T3=0.1,
                T4=0.3,
                T5=7,
                K1=0.3,
                K3=0.7,
                U0=0.1,
                U_c=-0.2,
                valve_position_limits=span(0, 1),
                **STAGES,
            ),
            {
                "droop_pu": 0.04,
                "turbine_s": 0.3,
                "governor_s": 7,
                "reheat_fraction": 0.3,
                "closing_pu_s": 0.2,
            },
        ),
        (
            machine("GeneralGovModel", **GENERAL),
            {
                "governor_gain": 1.5 * 0.8,
                "temporary_droop_pu": 0.1,
                "reset_s": 5,
                "water_s": 0,
                "valve_max_mw": 200,
            },
        ),
        (
            machine("PIDGOV", feedback_flag=1, Rperm=0.05, D_turb=0.5, A_tw=1, **GATE),
            {
                "governor": "hydro",
                "droop_pu": 0.05,
                "damping_pu": 2.5,
                "valve_max_mw": 225,
                "opening_pu_s": 0.1,
            },
        ),
        (
            machine("WPIDHY", reg=-0.05, D=0, P_lim=span(0, 0.8), **GATE | {"Kp": 0.3, "Ki": 0.01, "Kd": 2}),
            {"governor": "hydro", "droop_pu": 0.05, "valve_max_mw": 200, "closing_pu_s": 0.2},
        ),
        (machine("DEGOV", **ENGINE), {"droop_pu": 0.001, "water_s": 0}),
        (
            machine("DEGOV1", droop_flag=1, R=0.05, Te=0.05, T_lim=span(0, 1), **ENGINE),
            {"droop_pu": 0.05, "valve_max_mw": 250},
        ),
        (
            inverter("VirtualInertia", Ta=2, kω=20),
            {"response": "grid_forming", "droop_pu": 0.05, "filter_s": 0.1},
        ),
        (
            inverter(
                "ActivePowerDroop",
                {"filter": {"lf": 0.08, "lg": 0.2}, "inner_control": {"lv": 0.1}, "limiter": {"I_max": 1.2}},
                Rp=0.02,
                ωz=50,
            ),
            {"droop_pu": 0.02, "filter_s": 0.02, "reactance_pu": 0.3, "current_limit_pu": 1.2},
        ),
        (inverter("ActiveVirtualOscillator", k1=0.03), {"response": "grid_forming", "droop_pu": 0.03}),
        # An integral gain of 2 closes the power loop with a lag of half a second.
        (
            inverter("ActiveRenewableControllerAB", **PLANT),
            {"droop_pu": 0.1, "plant_lag_s": 0.5, "dead_band_hz": 0.06, "valve_max_mw": 200},
        ),
        (inverter("ActiveRenewableControllerAB", **PLANT | {"D_up": 0}), {"response": "none"}),
        (
            machine(
                "GeneralGovModel", **GENERAL, fuel_flag=1, Ki_mw=0.01, speed_error_signal=span(-0.01, 0.02)
            ),
            {"no_load_fuel_pu": 0.24, "load_control_gain_pu_s": 0.0125, "error_max_pu": 0.02},
        ),
        (
            machine(
                "PIDGOV",
                feedback_flag=0,
                Rperm=0.05,
                D_turb=0,
                A_tw=1,
                **GATE | {"power_gate_openings": [0.5, 0.7, 0.8]},
            ),
            {"governor": "pid", "gate_power_4_pu": 0.8, "valve_max_mw": 0.75 * 250},
        ),
        (
            inverter(
                "ActiveRenewableControllerAB",
                {"inner_control": {"I_max": 0.7}, "converter": {"Rrpwr": 0.03}},
                **PLANT | {"dP_lim": span(-0.01, 0.05), "fe_lim": span(-1, 0.1)},
            ),
            {"opening_pu_s": 0.03, "closing_pu_s": 0.01, "error_max_pu": 0.1, "valve_max_mw": 175},
        ),
        (inverter("ActivePowerPI"), {"response": "none"}),
    ],
)
def test_an_injector_gives_the_response_on_its_own_base(read, injector, expected):
    [unit] = read(injector).units
    for name, value in expected.items():
        assert getattr(unit, name) == (value if isinstance(value, str) else pytest.approx(value, rel=0.01))
    assert unit.rating_mva == 250
    assert unit.stated >= set(expected)


def test_parameters_that_are_not_used_are_listed(read):
    system = read(machine("GeneralGovModel", **GENERAL, R_lim={"up": 99, "down": -99}))
    assert "Parameters of GeneralGovModel: R_lim.down, R_lim.up" in system.ignored
    assert not system.warnings
    assert "Parameters of VirtualInertia: kd" in read(inverter("VirtualInertia", Ta=2, kω=20, kd=400)).ignored


@pytest.mark.parametrize(
    ("injector", "words"),
    [
        (machine("GeneralGovModel", **GENERAL | {"Dm": -1}), "falls with speed"),
        (machine("GeneralGovModel", **GENERAL, R_lim={"up": 0.01, "down": -99}), "(R_lim.up)"),
        (machine("TGSimple", d_t=25, Tm=3, brand_new=2), "not known, and may lessen response (brand_new)"),
        (
            inverter("ActivePowerDroop", {"dc_source": typed("ZeroOrderBESS")}, Rp=0.02, ωz=50),
            "ZeroOrderBESS",
        ),
        (inverter("ActivePowerDroop", {"limiter": typed("NewLimiter", x=1)}, Rp=0.02, ωz=50), "NewLimiter"),
        (
            inverter(
                "ActiveRenewableControllerAB", {"inner_control": {"Vdip_lim": span(0.95, 1.2)}}, **PLANT
            ),
            "freezes",
        ),
    ],
)
def test_what_is_not_modelled_and_can_lessen_response_is_a_warning(read, injector, words):
    assert said(read(injector).warnings, words, " MW")


def test_a_governor_that_is_not_known_gives_no_response_and_is_named(read):
    system = read(machine("NewGovernor", R=0.05))
    assert system.under("realistic").modelled_units[0].governor == "none"
    assert said(system.warnings, "NewGovernor", "not known", " MW")


def test_a_bad_parameter_is_named_as_sienna_names_it(read):
    with pytest.raises(InputError, match="DynamicGenerator 'model': GeneralGovModel: T_act is -1"):
        read(machine("GeneralGovModel", **GENERAL | {"T_act": -1}))


def test_a_hydro_governor_makes_its_case_insecure():
    """The governor's own linear equations give 59.23 Hz, and a nonlinear simulation 59.20 Hz."""
    summary = pyfreq.run(HYDRO_CASE, nadir=59.4, method="none").summary
    assert not summary["secure"]
    assert summary["worst_nadir_hz"] == pytest.approx(59.2, abs=0.05)


def test_wecc_240_agrees_with_its_psse_files(public_file):
    folder = public_file("psse/wecc240")
    ours = pyfreq.load_case(folder / "WECC_240_dynamic.json", power_flow=True)
    theirs = read_raw(next(folder.glob("*.raw")), dynamics=next(folder.glob("*.dyr")))
    assert ours.load_mw.sum() == pytest.approx(theirs.load_mw.sum())
    # Only the PSS/E reader multiplies a reactance by its tap, and no tap is far from 1.
    for field, tolerance in (("reactance_pu", 0.05), ("loss_coefficient_pu", 1e-9)):
        values = [sorted(getattr(branch, field) for branch in system.branches) for system in (ours, theirs)]
        assert values[0] == pytest.approx(values[1], rel=tolerance)
    assert len(ours.units) == len(theirs.units)
    for unit in ours.units:
        twin = theirs.units[theirs.unit_index[unit.name.removeprefix("generator-").replace("-", "_")]]
        fields = {*unit.stated, *twin.stated, "rating_mva", "max_mw", "initial_on"}
        assert unit.model_dump(include=fields) == pytest.approx(twin.model_dump(include=fields))
        assert (unit.initial_mw or 0) == pytest.approx(twin.initial_mw)


@pytest.mark.slow
def test_wecc_240_has_the_same_nadirs_in_both_formats_and_meets_its_check_value(public_file):
    """ANDES 2.0.0 gives the centre of inertia a drop of 0.178 Hz after the loss of 5032_G."""
    folder = public_file("psse/wecc240")
    systems = (
        pyfreq.load_case(folder / "WECC_240_dynamic.json", power_flow=True),
        pyfreq.load_case(next(folder.glob("*.raw")), dynamics=next(folder.glob("*.dyr"))),
    )
    tables = [pyfreq.assess(system, every_contingency=True).table("contingencies") for system in systems]
    ours, theirs = (60 - table.set_index("contingency")[["nadir_hz", "coi_nadir_hz"]] for table in tables)
    ours.index = ours.index.str.removeprefix("generator-").str.replace("-", "_")
    assert ours.loc[theirs.index].to_numpy() == pytest.approx(theirs.to_numpy(), rel=0.01, abs=1e-3)
    assert theirs.loc["5032_G", "coi_nadir_hz"] == pytest.approx(0.178, rel=0.1)
