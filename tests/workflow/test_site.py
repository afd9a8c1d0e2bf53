"""The site, which also runs every tutorial and fails on any warning or dead link."""

import re
import shutil
import subprocess
import sys

from helpers import ROOT


def test_the_site_builds_from_the_committed_data_and_needs_no_network(tmp_path):
    skipped = shutil.ignore_patterns(".*", "results", "dist")
    shutil.copytree(ROOT, tmp_path, ignore=skipped, dirs_exist_ok=True)
    command = [sys.executable, "-m", "snakemake", "-c", "2", "site"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and "rule simulate" not in done.stderr, done.stderr

    html = tmp_path / "data" / "results" / "site" / "html"
    pages = {path.stem: path.read_text(encoding="utf-8") for path in html.rglob("*.html")}
    for name, page in pages.items():
        assert not re.search(r'<(script|link|img)[^>]*(src|href)="(https?:)?//', page), name
    for path in (ROOT / "notebooks").glob("tutorial*"):
        assert pages[path.stem].count("<img") >= 4 and "stderr" not in pages[path.stem]
    assert "status: ok" in pages["own_data"] and "sweep" in pages["fig06_snr"]
    for path in (ROOT / "figures").glob("[ef]*.png"):
        assert f"_images/{path.name}" in pages["gallery"]
    assert (html / "searchindex.js").exists()
    assert (html / "_static" / "mathjax" / "tex-chtml.js").exists()
