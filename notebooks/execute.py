"""Execute notebooks from top to bottom, and store their output in place."""

import argparse
import re
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import tvjax

BUNDLED = set(tvjax.datasets.available().query("bundled")["name"])
# Progress bars redraw themselves with a carriage return, and tqdm asks for ipywidgets.
NOISE = re.compile("\r|IProgress not found")

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("paths", nargs="+", type=Path)
parser.add_argument(
    "--offline", action="store_true", help="run only those that need no download; store nothing"
)
options = parser.parse_args()

for path in options.paths:
    notebook = nbformat.read(path, as_version=4)
    code = "\n".join(cell.source for cell in notebook.cells if cell.cell_type == "code")
    if options.offline and set(re.findall(r'datasets\.load\("(\w+)"', code)) - BUNDLED:
        continue
    folder = {"metadata": {"path": path.parent}}
    NotebookClient(notebook, resources=folder, record_timing=False).execute()
    for cell in notebook.cells:
        if "outputs" in cell:
            cell.outputs = [one for one in cell.outputs if not NOISE.search(one.get("text", ""))]
    if not options.offline:
        nbformat.write(notebook, path)
    print(f"Executed {path}")
