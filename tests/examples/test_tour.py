from pathlib import Path

import nbformat
from nbclient import NotebookClient

TOUR = Path(__file__).parents[2] / "examples" / "tour.ipynb"


def test_a_class_from_a_cell_goes_through_every_study_to_a_pdf(tmp_path):
    notebook = nbformat.read(TOUR, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    check = """
names = {"Cut(1.2)", "Cut(2.0)", "entangled"}
for found in (result, frontier, advice, loads):
    assert names <= set(found.to_frame().policy), found
    assert names <= {trace.name for trace in found.plot().data}, found
"""
    notebook.cells.append(nbformat.v4.new_code_cell(check))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for study in ("simulate", "frontier", "advise", "sweep"):
        assert (tmp_path / f"{study}.pdf").read_bytes().startswith(b"%PDF")
    assert "Cut(1.2) &" in (tmp_path / "summary.tex").read_text()
    shown = [out.get("data", {}) for cell in notebook.cells for out in cell.get("outputs", ())]
    assert sum('class="bellroute' in data.get("text/html", "") for data in shown) == 2
    assert sum("application/vnd.plotly.v1+json" in data for data in shown) == 2
