"""Panels and tables for LaTeX."""

import csv
import re
import shutil
import subprocess

import numpy as np
import pytest

import nlosync
from helpers import ROOT
from nlosync.evaluate.trials import sweep
from nlosync.plotting.figures import panels, paper_sweep, tabulate
from nlosync.plotting.manuscript import export_panels, export_tables
from workflow.execute import evaluate

ONE_ROOM = "ext_traced_room"  # its trials sweep nothing
AWKWARD = ["50 % & $more_", "[a], {b}", "[a] {b}", r"\input{x}", "σφ ≥ 2 − 1 | <"]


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
    assert re.fullmatch(r"snr_db(,\w+){15}", header) and len({*header.split(",")}) == 16
    cd, solved = (
        np.loadtxt(tables / n, skiprows=1, delimiter=",") for n in ("cd.csv", "solved.csv")
    )
    assert cd[:, :2].tolist() == [[1, np.inf], [2, 0.002], [3, 0.003]]
    assert solved[2, 1:4] == pytest.approx([100, 100 * 0.025 ** (1 / 6), 100], rel=1e-3)


def test_a_table_has_words_whole_values_and_intervals(tmp_path):
    data = sweep(
        lambda x, seed: {"a & b": {"rate": float(seed % 4 > 0)}}, "band", [256, 1024], 8, 0
    )
    export_tables(data, tmp_path)
    text, mean = (tmp_path / "rate.tex").read_text(), data.rate.mean().item()
    assert "width of the band" in text and "$1024$" in text and r"a \& b" in text
    assert 0.5 < mean < 1 and rf"${mean:g}$\par{{\scriptsize($0." in text and "mean rate" in text


def test_a_figures_csv_keeps_labels_as_they_were_given_and_as_text(tmp_path):
    scores = dict.fromkeys(["=1+1", "_mine", "$5"], {"cd": 1.0})
    tabulate(paper_sweep(sweep(lambda x, s: scores, "x", [1], 1, 0), "x", ["cd"]), tmp_path / "f")
    rows = csv.DictReader((tmp_path / "f.csv").read_text().splitlines())
    assert [row["curve"] for row in rows] == ["'=1+1", "_mine", "$5"]


def test_a_legend_fits_its_figure():
    scores = {f"{n} " + "a long label " * n: {"cd": 1.0} for n in (3, 4, 9)}
    figure = paper_sweep(sweep(lambda x, seed: scores, "x", [1], 1, 0), "x", ["cd"])
    assert figure.legends[0].get_window_extent().width <= figure.bbox.width


def test_an_image_in_a_panel_is_fit_to_print(tmp_path):
    figure, ax = panels()
    ax.pcolormesh(np.eye(3), rasterized=True)
    (path,) = export_panels(figure, tmp_path)
    assert int(re.search(rb"/Width (\d+)", path.read_bytes())[1]) > 300 * 3  # of 3.5 inches


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="LaTeX is not installed")
def test_ieeetran_and_pgfplots_read_them_and_a_table_fits_a_column(tables):
    if subprocess.run(
        ["kpsewhich", "pgfplots.sty", "IEEEtran.cls"], capture_output=True
    ).returncode:
        pytest.skip("pgfplots or IEEEtran is not installed")
    export_tables(nlosync.load_result(ROOT / "data/reference/fig06_snr.nc"), tables / "six")
    export_panels(panels()[0], tables)
    (tables / "main.tex").write_text(
        r"\documentclass{IEEEtran}\usepackage{pgfplots}\begin{document}\parindent=0pt"
        r"\input{cd}\par\input{bias}\par\input{six/phase_rmse}\par\includegraphics{a}\par"
        r"\begin{tikzpicture}\begin{axis}\addplot table[col sep=comma, x=snr_db, y=a_b]{cd.csv};"
        r"\end{axis}\end{tikzpicture}\end{document}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "main"]
    assert subprocess.run(command, cwd=tables, capture_output=True).returncode == 0
    log = (tables / "main.log").read_text("latin-1")
    assert all(float(points) < 1 for points in re.findall(r"Overfull \\hbox \(([\d.]+)pt", log))


@pytest.mark.parametrize(
    "path", sorted((ROOT / "data/reference").glob("*.nc")), ids=lambda p: p.stem
)
def test_every_sweep_has_a_table(path, tmp_path):
    data = nlosync.load_result(path)
    assert bool(export_tables(data, tmp_path)) == ("trial" in data.dims) or path.stem == ONE_ROOM


@pytest.mark.parametrize("name, count", [("ext_misses", 2), ("ext_theory_complexity", 3)])
def test_each_panel_is_one_column_wide(name, count, tmp_path):
    figure = evaluate(name, "redraw", {"dataset": f"data/reference/{name}.nc"})["fig"]
    paths = export_panels(figure, tmp_path)
    assert len(paths) == count and len({p.read_bytes() for p in paths}) == count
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
