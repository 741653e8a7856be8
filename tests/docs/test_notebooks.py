import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOKS = Path(__file__).parents[2] / "notebooks"

# What each notebook's prose relies on, checked in its own kernel after its last cell.
CLAIMS = {
    "1-first-schedule": """
assert summaries["secure"].to_dict() == {"none": False, "cap": True}
assert hours["nadir_hz"].min() < 58.5 < hours["coi_nadir_hz"].min()
""",
    "2-sienna-and-own-checker": """
load_mw = system.load_mw[:, :24].sum(axis=0)
free, checked = (run.dispatch[inverters].sum(axis=1) / load_mw for run in runs.values())
assert checked.max() < MOST_SHARE + 1e-4 < free.max()
assert all(run.summary["secure"] and not run.summary["problems"] for run in runs.values())
""",
    "3-comparing-methods": """
assert table["verdict"][["none", "cap"]].tolist() == ["insecure", "secure"]
assert not table["error"].any()
assert (costs["verdict"] == "secure").all() and costs["cost"].is_monotonic_increasing
""",
    "4-julia-commitment": """
assert summaries["secure"].to_dict() == {"none": False, "cap": True}
assert not summaries["operating_violations"].any()
assert len(energy_mwh) == 4 and (energy_mwh["PSI"] - energy_mwh["pyfreq"]).abs().max() < 0.01
""",
}


@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_committed_with_its_outputs_and_is_tested(path):
    code = [cell for cell in nbformat.read(path, as_version=4).cells if cell.cell_type == "code"]
    assert all(cell.execution_count for cell in code) and any(cell.outputs for cell in code)
    assert not [output for cell in code for output in cell.outputs if output.output_type == "error"]
    assert path.stem in CLAIMS


@pytest.mark.parametrize("path", [NOTEBOOKS / f"{name}.ipynb" for name in CLAIMS], ids=lambda path: path.stem)
@pytest.mark.slow
def test_a_notebook_runs_offline_and_shows_what_it_says(path, tmp_path, monkeypatch, request):
    if "julia" in path.stem:
        request.getfixturevalue("needs_julia")
    notebook = nbformat.read(path, as_version=4)
    for variable in ("PYFREQ_DATA", "MPLBACKEND"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("PYFREQ_CACHE", str(tmp_path / "downloads"))
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    (work := tmp_path / "work").mkdir()
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))

    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": work}}).execute()

    nbformat.write(notebook, tmp_path / path.name)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("image/png" in output.get("data", ()) for output in outputs)
    assert not [output.text for output in outputs if re.search(r"\wWarning:", output.get("text", ""))]
    assert not any(work.iterdir())
    assert not (tmp_path / "downloads").exists()
