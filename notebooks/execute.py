"""Execute the notebooks named on the command line, and store their output in place."""

import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

for path in map(Path, sys.argv[1:]):
    notebook = nbformat.read(path, as_version=4)
    folder = {"metadata": {"path": path.parent}}
    NotebookClient(notebook, resources=folder, record_timing=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:  # progress bars redraw themselves with a carriage return
            cell.outputs = [one for one in cell.outputs if "\r" not in one.get("text", "")]
    nbformat.write(notebook, path)
    print(f"Executed {path}")
