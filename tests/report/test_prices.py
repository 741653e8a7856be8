"""The page's section on prices."""

import pytest

import pyfreq
from pyfreq.report import prices
from tests.commitment.small import build
from tests.runs.test_price_tables import ROCOF, short_of_inertia


@pytest.fixture(scope="module")
def run():
    units = [unit.replace(name=unit.name.replace("cable", "<b>")) for unit in short_of_inertia()]
    system = build(units, [100, 100], **ROCOF)
    return pyfreq.run(system, method="system-rocof", physics="paper", gap=0)


def test_each_line_says_whether_commitments_are_fixed_or_relaxed(run):
    values = {"fixed": run.table("marginal_values"), "relaxed": run.table("marginal_values_relaxed")}
    ax = prices.plot_marginal_value(run, values, "inertia")
    drawn = {line.get_label(): line.get_data().values.tolist() for line in ax.patches}
    assert drawn == {"Commitments fixed": [0, 0], "Commitments relaxed": [1.5, 1.5]}


@pytest.mark.slow
def test_the_page_gives_the_uplift_and_the_dearest_loss_under_each_pricing(run):
    page = pyfreq.write_report(run).read_text(encoding="utf-8")
    cell = '<td class="number">{}</td>'.format
    rows = "".join(page.split("\n"))
    assert f"<td>Uplift</td>{cell('$1,800')}{cell('$0')}" in rows
    assert f"<td>&lt;b&gt; a</td>{cell('$0.00')}{cell('$90.00')}" in rows
