"""Run a tutorial, and write it as Markdown with its pictures: tutorials NAME EXECUTED PAGE"""

import base64
import re
import sys
import textwrap
from pathlib import Path

import nbformat

from .execute import execute, write_whole


def relinked(text):
    """From links in `notebooks` to the same targets from `docs/tutorials`."""
    text = re.sub(r"\]\((tutorial\w+)\.ipynb\)", r"](\1.md)", text)
    return re.sub(r"\]\((\w+\.ipynb)\)", r"](../../notebooks/\1)", text).replace(
        "](../docs/", "](../"
    )


def render(notebook, page):
    source = f"notebooks/{page.stem}.ipynb"
    parts, pictures = [f"<!-- Made by the workflow from {source}: edit that. -->"], []
    for cell in notebook.cells:
        if cell.cell_type == "markdown":
            parts.append(relinked(cell.source))
        elif "injected-parameters" not in cell.metadata.get("tags", []):
            parts.append(f"```python\n{cell.source}\n```")
        for output in cell.get("outputs", []):
            if png := output.get("data", {}).get("image/png"):
                pictures.append(page.with_name(f"{page.stem}_{len(pictures) + 1}.png"))
                pictures[-1].write_bytes(base64.b64decode(png))
                parts.append(f"![What the code above draws]({pictures[-1].name})")
            elif output.get("name") == "stdout":
                parts.append("It prints:\n\n" + textwrap.indent(output.text.rstrip(), "    "))
    parts.append(f"To change and run this page, open [its notebook](../../{source}).")
    write_whole(page, "\n\n".join(parts) + "\n")
    for stale in {*page.parent.glob(f"{page.stem}_*.png")} - {*pictures}:
        stale.unlink()


if __name__ == "__main__":
    name, executed, page = sys.argv[1:]
    execute(name, "all", {}, executed)
    render(nbformat.read(executed, as_version=4), Path(page))
