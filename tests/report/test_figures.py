import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import pyfreq
from pyfreq import Cut, InputError, Term, report
from pyfreq.report.commitment import adequacy
from pyfreq.report.layout import bus_positions
from pyfreq.report.study_figures import plot_nadirs
from pyfreq.system import Outage

PLOTS = [getattr(report, name) for name in report.__all__ if name.startswith("plot_")]


def drawn(ax, label):
    (artist,) = [artist for artist in ax.get_children() if str(artist.get_label()).startswith(label)]
    return artist


@pytest.mark.parametrize("plot", PLOTS)
def test_a_figure_uses_given_axes_or_its_own_and_leaves_pyplot_alone(plot, secured):
    figures, style = pyplot.get_fignums(), dict.copy(matplotlib.rcParams)
    given = Figure().add_subplot()
    assert plot(secured, ax=given) is given
    assert given.has_data()
    assert plot(secured).figure is not given.figure
    assert (pyplot.get_fignums(), dict.copy(matplotlib.rcParams)) == (figures, style)
    labels = " ".join(ax.get_xlabel() + ax.get_ylabel() for ax in given.figure.axes)
    assert any(unit in labels for unit in (", MW", ", Hz", ", h", ", %"))


@pytest.mark.parametrize("physics", [{}, {"headroom": True}, {"physics": "realistic"}])
@pytest.mark.slow
def test_traces_reach_the_nadirs_that_the_audit_found(unsecured, secured, physics):
    for made in (unsecured, secured):
        run = pyfreq.assess(made.system, made.folder, **physics)
        ax, summary = report.plot_traces(run), run.summary
        for label, key in (("Bus ", "worst_nadir_hz"), ("Average", "coi_nadir_hz")):
            # A saturating audit stops early and reports a bound, so it may be deeper than a trace, within the
            # simulator's accuracy of 0.5 %. It may never be shallower.
            allowance_hz = 2e-3 + 0.005 * (run.system.frequency_hz - summary[key]) * run.limits.saturates
            assert -2e-3 <= drawn(ax, label).get_ydata().min() - summary[key] <= allowance_hz
        assert len(drawn(ax, "Other buses").get_segments()) == 8


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"time": "2021-01-01"}, "not an hour of the run"),
        ({"time": "noon"}, "not an hour of the run"),
        ({"trip": "steam"}, "Did you mean 'steam_1'"),
        ({"time": "2020-01-01T00:00", "trip": "solar_2"}, "is off at 2020-01-01T00:00"),
    ],
)
def test_traces_refuse_an_event_that_the_run_does_not_have(secured, options, cause):
    with pytest.raises(InputError, match=cause):
        report.plot_traces(secured, **options)


def test_traces_follow_a_link_and_a_lost_load_to_the_audits_extremes(small_system):
    system = small_system(
        units=(0, 0, 1, 1),
        joined=False,
        links=[pyfreq.Link(name="cable", from_bus="a", to_bus="b", min_mw=20, max_mw=20)],
        contingencies=[Outage(contingency="mill", kind="load", element="a", share=0.5)],
        physics="realistic",
        nadir_limit_hz=59,
    )
    run = pyfreq.run(system, method="none", every_contingency=True)
    audited = run.table("contingencies").loc[run.summary["worst_time"]].set_index("contingency")
    link, load = (report.plot_traces(run, trip=name) for name in ("cable", "mill"))
    assert drawn(link, "Bus b").get_ydata().min() == pytest.approx(audited.loc["cable", "nadir_hz"], abs=2e-3)
    assert drawn(link, "Other buses").get_segments()[0][:, 1].max() > 60.1
    assert drawn(load, "Bus a").get_ydata().max() == pytest.approx(audited.loc["mill", "zenith_hz"], abs=2e-3)
    assert drawn(load, "Limit, 61 Hz") and "15 MW of load" in load.get_xlabel()


def test_inertia_and_headroom_leave_out_the_largest_loss(small_system):
    # The cheapest of three 100 MW machines, each with H = 4 s, carries all 60 MW.
    table = adequacy(pyfreq.run(small_system(units=(0, 1, 1)), method="none"))
    assert table.iloc[0].to_dict() == {"largest_loss_mw": 60, "inertia_mw_s": 800, "headroom_mw": 200}


def test_the_commitment_chart_is_blank_exactly_where_a_unit_is_off(secured):
    ax = report.plot_commitment(secured)
    names = [label.get_text() for label in ax.get_yticklabels()]
    blank = np.ma.getmaskarray(ax.collections[0].get_array())
    assert len(names) > 1 and (blank == (secured.commitment[names].to_numpy().T == 0)).all()


def test_the_stack_with_shed_load_reaches_the_load(small_system):
    ax = report.plot_dispatch(pyfreq.run(small_system(load_mw=120), method="none"))
    shed_mw = drawn(ax, "Load shed").get_paths()[0].vertices[:, 1]
    assert (shed_mw.min(), shed_mw.max()) == pytest.approx((200, 240))


def test_only_cells_under_the_limit_with_its_margin_are_orange(unsecured, secured):
    for run, floor_hz in ((unsecured, 60 - 2 / 1.1), (secured, 59)):
        mesh = report.plot_bus_nadirs(run).collections[0]
        colours = mesh.to_rgba(mesh.get_array())
        orange = colours[..., 0] > colours[..., 2]
        assert (orange == (mesh.get_array() < floor_hz)).all()
        assert orange.any() == (run is unsecured)


@pytest.mark.slow
def test_one_bad_hour_of_a_year_is_still_seen(year):
    nadirs_hz = drawn(report.plot_nadir(year), "Worst bus").get_data().values
    assert (len(nadirs_hz), nadirs_hz.min()) == (366, 58.25)
    cells_hz = report.plot_bus_nadirs(year).collections[0].get_array()
    assert np.argwhere(cells_hz < 59).tolist() == [[0, 221]]
    assert report.weak_buses(year).loc["6", "hours_under"] == 1
    assert pyfreq.write_report(year).stat().st_size < 2e6


def test_a_collapse_is_marked_without_flattening_the_axis(small_system):
    run = pyfreq.run(small_system(joined=False, nadir_limit_hz=59), method="none")
    for plot in (report.plot_nadir, report.plot_rocof):
        assert len(drawn(plot(run), "An island collapses").get_xdata()) == 2
    assert report.plot_nadir(run).get_ylim()[0] > 58


def test_a_unit_is_constrained_down_only_where_its_cut_binds(small_system):
    def checker(incumbent):
        tight = Cut([Term("power", "a0", 0)], 25, "a weak corridor", "a0")
        loose = Cut([Term("power", "a0", 0)], 50, "a loose one", "a0")
        return [cut for cut in (tight, loose) if cut.excess(incumbent) > 1e-6]

    run = pyfreq.run(small_system(), method="none", checker=checker)
    assert report.held_back(run).to_dict("index") == {
        "a0": {"hours": 1, "mean_mw": 25, "unused_mwh": 75, "reason": "a weak corridor", "reasons": 1}
    }


def test_a_unit_whose_loss_is_at_the_limit_is_constrained_down(small_system):
    # With no limit, the cheaper unit would carry all 60 MW.
    run = pyfreq.run(small_system(units=(0, 1, 1), nadir_limit_hz=58, physics="realistic"))
    table = report.held_back(run)
    assert run.summary["secure"] and run.dispatch["a0"].max() < 59
    assert (table.loc["a0", "hours"], table.loc["a0", "mean_mw"]) == (2, run.dispatch["a0"].mean())


def test_buses_with_no_coordinates_get_places_of_their_own():
    system = pyfreq.load_case("wecc9")
    star = [branch.replace(from_bus="1", to_bus=str(k + 2)) for k, branch in enumerate(system.branches[:8])]
    buses = [bus.replace(longitude=None) for bus in system.buses]
    place, given = bus_positions(system.replace(buses=buses, branches=star))
    assert not given
    assert pdist(place).min() > 0.5


def test_frequency_figures_say_why_a_case_with_no_dynamics_has_none(small_system):
    run = pyfreq.run(small_system(has_dynamics=False), method="none")
    for plot in set(PLOTS) - {report.plot_dispatch, report.plot_held_back, report.plot_commitment}:
        with pytest.raises(InputError, match="no dynamic data"):
            plot(run)


def test_a_collapse_is_named_and_does_not_flatten_the_other_methods_nadirs(secured):
    limits = secured.settings.limits(secured.system)
    nadirs_hz = {"none": 0, "cap": limits.nadir_hz + 0.1}
    table = pd.DataFrame({"worst_nadir_hz": nadirs_hz, "verdict": {"none": "insecure", "cap": "secure"}})
    ax = plot_nadirs(table, limits, ax=Figure().add_subplot())
    assert np.ptp(ax.get_xlim()) < 1
    assert {text.get_text() for text in ax.texts} == {"collapse", f"{nadirs_hz['cap']:.3f}"}
