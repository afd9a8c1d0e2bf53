"""Run a tutorial, and write it as Markdown with its pictures: tutorials NAME EXECUTED PAGE"""

import re
import sys
from pathlib import Path

from nbconvert import MarkdownExporter

from nlosync.io.atomic import replacing, write_text

from ..execute import execute
from ..notebooks import path_of


def render(executed, page):
    source = path_of(page.stem).as_posix()
    text, made = MarkdownExporter().from_filename(executed, {"unique_key": page.stem})
    for name, picture in made["outputs"].items():
        with replacing(page.with_name(name)) as new:
            new.write_bytes(picture)
    # Both folders lie equally deep, so only the links between the tutorials change.
    text = re.sub(r"\]\((tutorial\w+)\.ipynb\)", r"](\1.md)", text)
    text = re.sub(r"\s*!\[png\](\S+)\s*", r"\n\n![What the code above draws]\1\n\n", text)
    notice = f"<!-- Made by the workflow from {source}: edit that. -->"
    link = f"To change and run this page, open [its notebook](../../{source})."
    write_text(page, f"{notice}\n\n{text.strip()}\n\n{link}\n")
    for picture in page.parent.glob(f"{page.stem}_*.png"):
        if picture.name not in made["outputs"]:
            picture.unlink()


if __name__ == "__main__":
    name, executed, page = sys.argv[1:]
    execute(name, "all", {}, executed)
    render(executed, Path(page))
