"""Draw the README's figure and text, and the notebooks' stored outputs, again."""

import re
import subprocess
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

DOCS = Path(__file__).resolve().parent


def redraw_readme():
    path = DOCS.parent / "README.md"
    text = path.read_text("utf-8")
    program = "\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL))
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=DOCS, text=True)
    old = re.search(r"```text\n(.*?)```", text, re.DOTALL)[1]
    path.write_text(text.replace(old, printed), "utf-8")


def redraw_notebook(path):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=900, record_timing=False).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:  # a progress bar is of no use once it is stored
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    nbformat.write(notebook, path)


if __name__ == "__main__":
    redraw_readme()
    for notebook in sorted((DOCS.parent / "notebooks").glob("*.ipynb")):
        redraw_notebook(notebook)
