"""Every notebook runs, away from the checkout. As a script, this stores their new outputs."""

import tempfile

import nbformat
import pytest
from nbclient import NotebookClient
from support import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def executed(path):
    notebook = nbformat.read(path, 4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=600, record_timing=False, resources={"metadata": {"path": folder}})
        return client.execute()


@pytest.mark.filterwarnings("ignore")  # Jupyter's own
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    for notebook in (nbformat.read(path, 4), executed(path)):
        assert any(
            "image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ())
        )
    assert path.stat().st_size < 700_000


if __name__ == "__main__":
    for path in NOTEBOOKS:
        notebook = executed(path)
        for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
            # Progress bars and warnings name the machine that ran them.
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        nbformat.write(notebook, path)
