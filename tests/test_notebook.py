"""The tutorial notebook runs in a real kernel with no display, and shows what it promises."""

import re

import nbformat
import pytest
from nbclient import NotebookClient

from launch import ROOT, environment


@pytest.mark.long
def test_the_tutorial_notebook(tmp_path):
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", as_version=4)
    settings = environment({"DISPLAY": "", "IPYTHONDIR": str(tmp_path)})
    settings.pop("MPLBACKEND", None)
    NotebookClient(notebook, timeout=240).execute(cwd=tmp_path, env=settings)
    nbformat.write(notebook, tmp_path / "executed.ipynb")
    cells = [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]
    case, run, picture, movie, result, passed, sweep, figure = cells
    assert 'potential = "height * sech(x)^2"' in case[-1].data["text/markdown"]
    assert "step 130 of 130" in "".join(output.get("text", "") for output in run)
    transmitted, warnings = run[-1].data["text/plain"][1:-1].split(", ", 1)
    assert warnings == "()"
    assert float(passed[-1].data["text/plain"]) == pytest.approx(float(transmitted), abs=1e-5)
    assert picture[-1].data["image/png"].startswith("iVBOR")
    assert "data:image/gif;base64,R0lG" in movie[-1].data["text/html"]
    assert "a run of barrier" in result[-1].data["text/plain"]
    assert float(re.search(r"error: (\S+)", sweep[-1].text)[1]) < 1e-5
    assert "image/png" in figure[-1].data
    assert (tmp_path / "barrier.pdf").read_bytes().startswith(b"%PDF")
