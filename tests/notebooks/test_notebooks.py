import re
import tempfile
from pathlib import Path

import nbformat
import pytest
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[2] / "notebooks"
NAMES = ["stock_plan", "empirical_or_full_bayes", "sweep"]


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def pictures(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


def complaints(notebook):
    return [o for o in outputs(notebook) if o.output_type == "error" or o.get("name") == "stderr"]


@pytest.mark.parametrize("name", NAMES)
def test_stored_with_clean_outputs(name):
    notebook = read(name)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert pictures(notebook) >= 4
    assert not complaints(notebook)
    for output in outputs(notebook):
        text = output.get("text") or output["data"]["text/plain"]
        assert not re.search(r"/\w+/\w+| at 0x", text)


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_runs_without_warnings(name, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = read(name)
    with tempfile.TemporaryDirectory() as folder:  # a socket's path must be short
        kernel = AsyncKernelManager(transport="ipc", ip=f"{folder}/kernel")
        client = NotebookClient(notebook, kernel, timeout=900)
        client.execute(cwd=folder, cleanup_kc=True)
    assert not complaints(notebook)
    assert pictures(notebook) == pictures(read(name))
