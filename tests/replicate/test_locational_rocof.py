import pytest

from pyfreq.replicate import locational_rocof, replicate_study
from pyfreq.replicate import study as shared

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(public_file, tmp_path_factory):
    """The quick form with a shorter sweep, stopped at each run's first schedule."""
    public_file("ieee24-lrc")
    solve, folder = shared._run, tmp_path_factory.mktemp("study")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(locational_rocof, "_PERCENTS", (60, 80))
        patch.setattr(locational_rocof, "_PAPER_SWEEP", locational_rocof._PAPER_SWEEP.query("percent >= 60"))
        patch.setattr(
            shared,
            "_run",
            lambda task: solve(task._replace(settings=task.settings | {"gap": 0.1})),
        )
        return replicate_study("locational-rocof", folder, quick=True).tables, folder


@pytest.mark.parametrize(("model", "optimum"), [("T", 940_842), ("ERC", 1_000_490)])
def test_bound_and_cost_bracket_the_optimum_of_the_released_model(study, model, optimum):
    row = study[0]["released"].loc[model]
    assert 0.99 * optimum < row["bound"] <= optimum <= row["cost"] + 100 < 1.1 * optimum
    assert row["agrees"] and row["paper_cost"] < row["bound"]


def test_only_the_locational_models_come_near_the_limit_and_only_the_conservative_one_must_meet_it(study):
    rocof = study[0]["security"]["two_modes_hz_s"]
    assert rocof["LRC-conservative"] <= 0.5
    assert max(rocof["LRC"], rocof["VI-LRC"]) < 0.55 < 1 < rocof["ERC"] < rocof["T"]


def test_cost_falls_with_renewables_and_stays_near_the_papers(study):
    tables, folder = study
    sweep = tables["sweep"]
    assert (sweep["cost"].unstack().diff(axis=1).iloc[:, 1:] < 0).all(axis=None)
    assert (sweep["cost"] / sweep["paper_cost"]).between(1, 1.12).all()
    assert (folder / "sweep.png").stat().st_size > 0
