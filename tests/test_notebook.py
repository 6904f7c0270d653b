"""The shipped notebook, run by a real Jupyter kernel."""

import re
import shutil
from pathlib import Path

import nbclient
import nbformat
import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
def test_the_notebook_finds_the_values_that_made_its_record_and_shows_its_plots(tmp_path, command):
    shutil.copy(EXAMPLES / "pumping-test-logger-synthetic.csv", tmp_path)
    notebook = nbformat.read(EXAMPLES / "pumping-test.ipynb", as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or "%matplotlib" in cell.source for cell in code)
    code[1].source += '\ncase["time"]["tolerance"] = 0.01'  # a third of the steps
    nbclient.NotebookClient(notebook, timeout=200).execute(cwd=tmp_path, env=command.environment)
    assert not [output for cell in code for output in cell.outputs if output.get("name") == "stderr"]
    fit, fit_plot, result, horner, table = (cell.outputs[-1].data for cell in code[2:])
    values = re.findall(r"^(?:medium|law|well)\.\S+ +(\S+)", fit["text/plain"], re.MULTILINE)[:4]
    assert list(map(float, values)) == pytest.approx([50, 8e-5, 6e6, 1.5], rel=0.03)
    assert "follow a pattern" not in fit["text/plain"] and "Standard error" in fit["text/html"]
    assert len(fit_plot["image/png"]) > 10_000 and len(horner["image/png"]) > 10_000
    assert "Head (m)" in result["text/html"] and "Specific capacity" in table["text/html"]
