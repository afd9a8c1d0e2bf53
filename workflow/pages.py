"""Fill the pages from the Datasets: pages FOLDER DATASET..., or pages --adopt DATASET..."""

import re
import shutil
import sys
from pathlib import Path
from string import Template

import nlosync
from nlosync.io.atomic import replacing

from .claims import SECTIONS, verdict
from .drift import REFERENCE
from .markdown import table
from .plan import DOWNLOADS
from .tables import TABLES, headline


def write(path, text):
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")


def fill(folder, data):
    for name in (f"ext_{key}" for key in DOWNLOADS):
        if name not in data and (REFERENCE / f"{name}.nc").exists():
            data[name] = nlosync.load_result(REFERENCE / f"{name}.nc").assign_attrs(stored=1)
    fields = {make.__name__: make(data) for make in TABLES}
    for section, groups in SECTIONS.items():
        rows = [
            (claim, verdict(checks), ours)
            for group in groups
            for claim, ours, checks in group(data)
        ]
        fields[section] = table(("Claim", "Verdict", "Our numbers"), rows)
    for template in Path("workflow/templates").glob("*.md"):
        notice = f"<!-- Made by the workflow from {template.as_posix()}: edit that. -->\n"
        write(
            Path(folder, template.name),
            notice + Template(template.read_text(encoding="utf-8")).substitute(fields),
        )


def adopt(paths, data):
    REFERENCE.mkdir(exist_ok=True)
    for path in paths:
        with replacing(REFERENCE / path.name) as temporary:
            shutil.copyfile(path, temporary)
    readme = Path("README.md").read_text(encoding="utf-8")
    marked = re.compile(r"(?<=<!-- headline -->\n).*(?=<!-- /headline -->)", re.DOTALL)
    write("README.md", marked.sub(lambda _: headline(data) + "\n", readme))


if __name__ == "__main__":
    paths = [Path(path) for path in sys.argv[2:]]
    datasets = {path.stem: nlosync.load_result(path) for path in paths}
    if sys.argv[1] == "--adopt":
        adopt(paths, datasets)
    else:
        fill(sys.argv[1], datasets)
