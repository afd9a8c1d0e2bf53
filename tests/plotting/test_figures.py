import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure

import nlosync
from helpers import ROOT, SMALL
from nlosync.evaluate import contenders as who
from nlosync.evaluate.metrics import score
from nlosync.plotting.figures import curves, look, panels, paper_sweep
from nlosync.plotting.looks import LOOKS
from nlosync.plotting.summaries import describe, median_table


def test_a_method_keeps_its_colour_under_any_condition():
    for name in (who.OGAMP, who.RECENTRED, who.GAMP_OFF_GRID, who.NOMP):
        labels = name, name + who.NO_AO, name + who.NO_PO, f"{name}, priors learned"
        assert len({look(label)["color"] for label in labels}) == 1
    assert len({look(name)["color"] for name in (*who.TUNED, who.JOINT)}) == len(who.TUNED) + 1


def test_points_are_drawn_at_their_abscissa():
    coords = {"trial": [0, 1], "x": [1.0, 3.0], "curve": [who.OGAMP, who.NOMP]}
    ax = Figure().subplots()
    curves(ax, xr.DataArray(np.ones((2, 2, 2)), coords, name="cd"))
    for line in ax.lines:
        drawn = (line.get_transform() - ax.transData).transform(line.get_xydata())
        np.testing.assert_allclose(np.unique(drawn[:, 0]), [1, 3])


def test_a_label_that_begins_with_an_underscore_stays_in_the_legend():
    ax = Figure().subplots()
    ax.plot([0, 1], **look("_mine"))
    assert len(ax.get_legend_handles_labels()[1]) == 1


@pytest.mark.parametrize("scenes, said", [(5, "too few for an interval"), (6, "95 % intervals")])
def test_whiskers_need_six_scenes(scenes, said):
    data = nlosync.load_result(ROOT / "data/reference/fig06_snr.nc").isel(trial=slice(scenes))
    figure = paper_sweep(data, "SNR (dB)")
    plt.close(figure)
    assert figure.legends[0].get_title().get_text().endswith(said)
    for ax in figure.axes:
        ends = [path.vertices for whiskers in ax.collections for path in whiskers.get_paths()]
        assert np.isfinite(ends)[..., 1].any() == (scenes == 6)


def test_a_table_has_a_title_and_units_and_no_penalty():
    coords = {"trial": range(3), "snr_db": ("snr_db", [20, 0], {"units": "dB"}), "curve": ["m"]}
    cd = np.array([[0.001, 7.0711], [0.002, 7.0711], [7.0711, 0.3]])[..., None]
    data = xr.Dataset({"cd": (list(coords), cd), "count": (list(coords), cd < 7)}, coords)
    table = median_table(data)
    assert table.loc["m"].tolist() == ["nothing found", "2 mm"]
    assert "Median Chamfer distance of 3 scenes" in str(table) and "snr_db (dB)" in str(table)


def test_finding_nothing_is_said_in_words():
    _, truth = nlosync.simulate(**SMALL)
    assert describe(score(truth, truth.isel(scatterer=[]))).startswith("nothing found")
    assert describe(score(truth, truth)).startswith("CD 0 mm, phase RMSE 0 rad; 3 of 3 found")


@given(st.lists(st.text("ONMP, 12", min_size=1, max_size=7), unique=True, max_size=30))
def test_no_two_curves_look_alike(labels):
    plt.close(panels()[0])
    labels = {*labels, "OMP", "NOMP", "NOMP, 1", "NOMP, 2", *LOOKS}
    styles = [look(label) for label in labels]
    assert len({(s["color"], s["marker"], s["linestyle"]) for s in styles}) == len(labels)
    solid = [(s["color"], s["marker"]) for s in styles if s["linestyle"] == "-"]
    assert len({*solid}) == len(solid)


def test_a_metric_gets_a_panel_that_can_show_negative_values():
    data = nlosync.load_result(ROOT / "data/reference/fig08_phase.nc")
    data["my $ bias"] = data.phase_rmse - 5
    figure = paper_sweep(data, "x")
    plt.close(figure)
    ax = figure.axes[3]
    assert len(figure.axes) == 8 and (ax.get_ylabel(), ax.get_yscale()) == (r"my \$ bias", "linear")
    np.testing.assert_allclose(
        ax.lines[0].get_ydata(), data["my $ bias"][:, 0, :, 0].median("trial")
    )
