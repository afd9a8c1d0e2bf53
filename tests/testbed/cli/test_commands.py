import numpy as np
import pytest
from PIL import Image

import nlosync
from helpers import SMALL
from nlosync.evaluate.metrics import chamfer
from nlosync.testbed.cli import main

MEASUREMENT, TRUTH = nlosync.simulate(seed=1, **SMALL)


def test_command_line_from_sample_to_picture(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", "--truth", "truth.nc"]) == 0
    assert (
        main(
            [
                "image",
                "sample.nc",
                "--roi",
                "-25e-1",
                "2.5",
                "-2.5",
                "2.5",
                "-o",
                "r.nc",
                "-o",
                "r.csv",
                "--plot",
                "r.png",
            ]
        )
        == 0
    )
    assert capsys.readouterr().out.endswith("status: ok\n")
    assert (
        chamfer(*(nlosync.load_result(name).position.values for name in ("truth.nc", "r.nc")))
        < 2e-3
    )
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "command, cause",
    [
        ("image a.npz -o a.npz", "overwritten"),
        ("image a.npz -o r.nc --plot nowhere/r.png", "folder that exists"),
        ("image a.npz -o r.txt", "must end in"),
        ("image a.npz -o r.nc --roi -1000 1000 -1000 1000", "millimetres"),
        ("image b.npz -o r.nc", "No such file"),
        ("image a.npz --name csi", "OURS=YOURS"),
        ("simulate s.nc --n-tx 0", "n_tx must be positive"),
    ],
)
def test_command_line_refuses_and_leaves_nothing(tmp_path, monkeypatch, capsys, command, cause):
    monkeypatch.chdir(tmp_path)
    nlosync.save(MEASUREMENT, "a.npz")
    before = (tmp_path / "a.npz").read_bytes()
    assert main(command.split()) == 1 and cause in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_the_commands_from_a_sample_to_an_animation(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert not main(
        ["simulate", "w.nc", "--room", "arrays", "--n-scatterers", "1", "--duration", "0.8"]
    )
    assert "nlosync track w.nc" in capsys.readouterr().out
    assert not main(
        ["track", "w.nc", "-o", "t.csv", "-o", "t.nc", "-o", "t.mat", "--plot", "t.gif"]
    )
    assert capsys.readouterr().out.endswith("status: ok\n")
    tracks = nlosync.load_result("t.nc")
    rows = np.genfromtxt("t.csv", delimiter=",", names=True)
    np.testing.assert_array_equal(rows["vy"], tracks.velocity[:, 0, 1])
    with Image.open("t.gif") as animation:
        assert animation.n_frames == tracks.sizes["time"]
    (line,) = nlosync.plot(tracks, path="t.png").axes[1].lines
    np.testing.assert_array_equal(line.get_xydata(), tracks.position[:, 0])
    assert not main(["synchronize", "w.nc", "-o", "c.nc", "--corrected", "steady.nc"])
    steady = nlosync.load("steady.nc").csi
    assert abs(steady.mean("time")).sum() > 0.9 * abs(steady).mean("time").sum()
