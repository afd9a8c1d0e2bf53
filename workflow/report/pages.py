"""Fill a page from the Datasets: pages PAGE DATASET..., or pages --adopt DATASET..."""

import re
import shutil
import sys
from pathlib import Path
from string import Template

import nlosync
from nlosync.io.atomic import replacing, write_text

from ..plan import DOWNLOADS, REFERENCE
from .tables import field, headline
from .verdicts import Datasets


def fill(page, data):
    for name in (f"ext_{key}" for key in DOWNLOADS):
        if name not in data and (REFERENCE / f"{name}.nc").exists():
            data[name] = nlosync.load_result(REFERENCE / f"{name}.nc").assign_attrs(stored=1)
    source = Path("workflow/report/templates", page.name)
    template = Template(source.read_text(encoding="utf-8"))
    fields = {name: field(name, data) for name in template.get_identifiers()}
    notice = f"<!-- Made by the workflow from {source.as_posix()}: edit that. -->\n"
    write_text(page, notice + template.substitute(fields))


def adopt(paths, data):
    REFERENCE.mkdir(exist_ok=True)
    for path in paths:
        with replacing(REFERENCE / path.name) as temporary:
            shutil.copyfile(path, temporary)
    readme = Path("README.md").read_text(encoding="utf-8")
    marked = re.compile(r"(?<=<!-- headline -->\n).*(?=<!-- /headline -->)", re.DOTALL)
    write_text("README.md", marked.sub(lambda _: headline(data) + "\n", readme))


if __name__ == "__main__":
    paths = [Path(path) for path in sys.argv[2:]]
    datasets = Datasets.read(paths)
    if sys.argv[1] == "--adopt":
        adopt(paths, datasets)
    else:
        fill(Path(sys.argv[1]), datasets)
