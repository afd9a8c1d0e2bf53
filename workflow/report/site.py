"""Build the README, the pages and the executed notebooks into static HTML: site FOLDER"""

import json
import re
import shutil
import sys
import tempfile
from pathlib import Path

from sphinx.cmd.build import main as sphinx

from nlosync.io.atomic import replacing

from ..notebooks import all_notebooks
from ..plan import figure_notebooks

MANUAL = "cards", "formats", "methods", "joint", "conventions", "workflow", "adding-a-method"
PAPER = "reproduction", "verdicts", "equations", "gallery", "results", "tables", "benchmark"


def contents():
    paths = {path.stem: path.with_suffix("").as_posix() for path in all_notebooks()}
    tutorials = ["00_start_here", *(name for name in paths if "tutorial" in name), "own_data"]
    experiments = dict.fromkeys([*figure_notebooks().values(), *sorted({*paths} - {*tutorials})])
    parts = {
        "Tutorials": [paths[name] for name in tutorials],
        "Manual": [*(f"docs/{page}" for page in MANUAL), "api", "helpers"],
        "The paper, and our results": [f"docs/{page}" for page in PAPER],
        "The project": ["docs/architecture", "docs/contributing", "CHANGELOG"],
        "Experiments": [paths[name] for name in experiments],
    }
    return "".join(
        f"\n```{{toctree}}\n:hidden:\n:caption: {title}\n\n" + "\n".join(pages) + "\n```\n"
        for title, pages in parts.items()
    )


def build(folder):
    """The sources keep the repository's layout, so that one link serves a git host and the site."""
    with tempfile.TemporaryDirectory(dir=folder) as scratch:
        source = Path(scratch, "source")
        shutil.copytree("workflow/report/sphinx", source)
        for part in ("docs", "figures", "data/reference"):
            shutil.copytree(part, source / part, ignore=shutil.ignore_patterns("tutorials"))
        shutil.copy("CHANGELOG.md", source)
        for path in all_notebooks():
            notebook = json.loads((folder / "notebooks" / path.name).read_bytes())
            for cell in notebook["cells"]:
                if "injected-parameters" in cell["metadata"].get("tags", []):
                    cell["metadata"]["tags"].append("remove-cell")
            (source / path).parent.mkdir(parents=True, exist_ok=True)
            (source / path).write_text(json.dumps(notebook))
        readme = Path("README.md").read_text(encoding="utf-8")
        # The site shows the tutorials' own notebooks.
        readme = re.sub(r"docs/tutorials/(\w+)\.md", r"notebooks/tutorials/\1.ipynb", readme)
        (source / "index.md").write_text(readme + contents(), encoding="utf-8")
        # Warnings are errors, and a dead link is a warning.
        options = ["-q", "-W", "--keep-going", "-d", f"{scratch}/trees"]
        if failed := sphinx([*options, str(source), f"{scratch}/html"]):
            sys.exit(failed)
        with replacing(folder / "html") as new:
            Path(scratch, "html").rename(new)
    print(f"The site is {folder / 'html' / 'index.html'}")


if __name__ == "__main__":
    build(Path(sys.argv[1]))
