"""What `mkdocs build` adds to docs/: the tutorials as they ran, the source files that pages link to, and formulas."""

import base64
import io
import os
import re
import tempfile
from html import escape
from pathlib import Path
from typing import Any

import nbformat
from matplotlib.mathtext import math_to_image
from mkdocs.structure.files import File
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).parent.parent
SOURCE_LINK = re.compile(r"\]\(\.\./([\w/]+\.py)\)")
CELL_SECONDS = 600


def _output(output: Any) -> str:
    data = output.get("data", {})
    if "image/png" in data:
        return f'<img alt="A plot" src="data:image/png;base64,{"".join(data["image/png"].split())}">'
    if "text/html" in data:
        return f"<div>{data['text/html']}</div>"
    return f"```text\n{(output.get('text') or data.get('text/plain', '')).rstrip()}\n```"


def _tutorial(path: Path) -> str:
    """Run a notebook in an empty folder, and give it as Markdown. A cell that fails ends the build."""
    notebook, parts = nbformat.read(path, 4), []
    with tempfile.TemporaryDirectory() as folder:
        config = Config()
        if os.name == "posix":  # sockets in the folder, since a kernel warns of an unencrypted port
            config.KernelManager.update(transport="ipc", ip=f"{folder}/kernel")
        NotebookClient(notebook, timeout=CELL_SECONDS, config=config).execute(cwd=folder)
    for cell in notebook.cells:
        if cell.cell_type == "code":
            shown = [output for output in cell.outputs if output.get("name") != "stderr"]
            parts += [f"```python\n{cell.source}\n```", *map(_output, shown)]
        else:
            parts.append(cell.source)
    return "\n\n".join([*parts, f'<a href="{path.name}" download>This page as a notebook</a>'])


def _formula(match: re.Match[str]) -> str:
    math_to_image(f"${match[1].strip()}$", image := io.BytesIO(), format="svg")
    source = base64.b64encode(image.getvalue()).decode()
    return f'<p><img style="zoom: 1.5" alt="{escape(match[1].strip())}" src="data:image/svg+xml;base64,{source}"></p>'


def on_files(files: Any, config: Any) -> Any:
    for path in sorted((ROOT / "docs" / "tutorials").glob("*.ipynb")):
        files.append(File.generated(config, f"tutorials/{path.stem}.md", content=_tutorial(path)))
    pages = "".join(page.read_text("utf-8") for page in (ROOT / "docs").glob("*.md"))
    for name in set(SOURCE_LINK.findall(pages)):
        files.append(File.generated(config, f"source/{name}.txt", abs_src_path=str(ROOT / name)))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    markdown = SOURCE_LINK.sub(r"](source/\1.txt)", markdown).replace(".ipynb)", ".md)")
    return re.sub(r"(?s)```math\n(.*?)```", _formula, markdown)
