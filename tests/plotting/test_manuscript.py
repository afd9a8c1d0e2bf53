"""Panels and tables for LaTeX."""

import re
import shutil
import subprocess

import numpy as np
import pytest

import nlosync
from helpers import ROOT
from nlosync.evaluate.trials import sweep
from nlosync.plotting.figures import panels
from nlosync.plotting.manuscript import export_panels, export_tables
from workflow.execute import evaluate

ONE_ROOM = "ext_traced_room"  # its trials sweep nothing
AWKWARD = ["50 % & $more_", "[a], {b}", "[a] {b}", r"\input{x}"]


@pytest.fixture
def tables(tmp_path):
    def trial(x, seed):
        scores = {"cd": x * 1e-3, "count": x > 1, "solved": x > 2, "bias": -x * 1e-7}
        return dict.fromkeys(AWKWARD, scores)

    export_tables(sweep(trial, "snr_db", [3, 1, 2], 6, 0), tmp_path)
    return tmp_path


def test_a_csv_has_a_plain_column_for_each_curve(tables):
    assert sorted(path.stem for path in tables.glob("*.csv")) == ["bias", "cd", "count", "solved"]
    header, *_ = (tables / "cd.csv").read_text().splitlines()
    assert re.fullmatch(r"snr_db(,\w+){12}", header) and len({*header.split(",")}) == 13
    cd, solved = (
        np.loadtxt(tables / n, skiprows=1, delimiter=",") for n in ("cd.csv", "solved.csv")
    )
    assert cd[:, :2].tolist() == [[1, np.inf], [2, 0.002], [3, 0.003]]
    assert solved[2, 1:4] == pytest.approx([100, 100 * 0.025 ** (1 / 6), 100], rel=1e-3)


def test_a_table_keeps_a_label_as_text(tables):
    assert r"50 \% \& \$more\_ & -- & $2$ & $3$ \\" in (tables / "cd.tex").read_text()
    assert r"$-1 \times 10^{-7}$" in (tables / "bias.tex").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_latex_and_pgfplots_read_them(tables):
    if not subprocess.run(["kpsewhich", "pgfplots.sty"], capture_output=True).stdout:
        pytest.skip("pgfplots is not installed")
    (tables / "main.tex").write_text(
        r"\documentclass{article}\usepackage{pgfplots}\begin{document}\input{cd}\input{bias}"
        r"\begin{tikzpicture}\begin{axis}\addplot table[col sep=comma, x=snr_db, y=a_b]{cd.csv};"
        r"\end{axis}\end{tikzpicture}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "main"]
    assert subprocess.run(command, cwd=tables, capture_output=True).returncode == 0


@pytest.mark.parametrize(
    "path", sorted((ROOT / "data/reference").glob("*.nc")), ids=lambda p: p.stem
)
def test_every_sweep_has_a_table(path, tmp_path):
    data = nlosync.load_result(path)
    assert bool(export_tables(data, tmp_path)) == ("trial" in data.dims) or path.stem == ONE_ROOM


@pytest.mark.parametrize("name, count", [("ext_offsets", 2), ("ext_limits", 6)])
def test_each_panel_is_one_column_wide(name, count, tmp_path):
    figure = evaluate(name, "redraw", {"dataset": f"data/reference/{name}.nc"})["fig"]
    paths = export_panels(figure, tmp_path)
    assert len(paths) == len(figure.axes) == count and len({p.read_bytes() for p in paths}) == count
    assert all(b"/MediaBox [ 0 0 252 " in path.read_bytes() for path in paths)  # 3.5 inches


def test_an_export_leaves_nothing_of_an_earlier_one_and_all_else_alone(tmp_path):
    (tmp_path / "paper.tex").write_text("mine")
    data = sweep(lambda x, seed: {"one": {"first": x, "second": x}}, "x", [1, 2], 1, 0)
    for count, names in ((3, ["first", "second"]), (1, ["second"])):
        export_panels(panels(1, count)[0], tmp_path)
        export_tables(data[names], tmp_path)
    assert {p.name for p in tmp_path.iterdir()} == {
        "a.pdf",
        "paper.tex",
        "second.csv",
        "second.tex",
    }
