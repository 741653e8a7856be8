import pytest

import pyfreq
from tests.planning.test_plan import peaky, plan, table
from tests.report.test_page import Page


@pytest.mark.slow
def test_the_page_ranks_the_options_marks_estimates_and_keeps_names_as_text(tmp_path):
    name = "<b>$cell$"
    found = plan(peaky([10, 30, 30, 50]), table(name=name), tmp_path, sample_days=3)
    page = Page(tmp_path / "report.html")
    assert f"Build {name} 30 MW" in page.headings and "<b>$cell" not in (tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert f"${found.summary['saving']:,.0f} less than building nothing" in page.text
    assert "3 representative days of 4" in page.text and f"{name} 30 MW" in page.figures[0]
    links = [address for address in page.addresses if address.startswith("./")]
    assert len(links) == 2 and all((tmp_path / link).is_file() for link in links)
    assert pyfreq.write_report(found) == tmp_path / "report.html"
