import numpy as np
import pytest

import nlosync
from nlosync.model.geometry import SPEED_OF_LIGHT
from nlosync.testbed.cli import main
from nlosync.testbed.formats.arrays import validate

SMALL_ROOM = dict(room="arrays", n_tx=2, n_rx=3, antennas=2, n_subcarriers=5, snr_db=300)


def clean(measurement, truth):
    return measurement.csi.values * np.exp(1j * truth.link_phase.values)


def test_a_target_adds_the_radar_equation_with_one_bounce_on_each_leg():
    target, scene = np.array([0.7, -0.4]), SMALL_ROOM | dict(furnished=True, wifi=True)
    measurement, truth = nlosync.simulate(position=target, amplitude=(4 * np.pi) ** -0.5, **scene)
    new = clean(measurement, truth) - clean(*nlosync.simulate(empty=True, **scene))
    wavelength, (x, y) = SPEED_OF_LIGHT / truth.frequency.values, target
    images = {(x, y): 1} | dict.fromkeys([(8 - x, y), (-8 - x, y), (x, 7 - y), (x, -7 - y)], -0.4)

    def leg(node):
        lengths = {np.hypot(*(node - image)): gain for image, gain in images.items()}
        return sum(g * np.exp(-2j * np.pi * d / wavelength) / d for d, g in lengths.items())

    legs = leg(truth.tx_position.values[1]) * leg(truth.rx_position.values[4])
    np.testing.assert_allclose(new[1, 4], wavelength / (4 * np.pi) ** 1.5 * legs, rtol=1e-6)


def test_direct_paths_carry_both_antennas_patterns():
    scene = SMALL_ROOM | dict(n_scatterers=0, n_subcarriers=1)
    plain, (shaped, truth) = nlosync.simulate(**scene)[0], nlosync.simulate(hardware=True, **scene)
    tx, rx = (truth[f"{side}_position"].values @ [1, 1j] for side in ("tx", "rx"))
    ray = rx - tx[:, None]
    at_tx, at_rx = (0.65 + 0.35 * np.cos(np.angle(r)) for r in (-ray / tx[:, None], ray / rx))
    gain = 10 ** ((truth.tx_gain + truth.rx_gain).values / 20)
    np.testing.assert_allclose(abs(shaped.csi / plain.csi)[..., 0], at_tx * at_rx * gain, rtol=1e-6)


def test_the_layout_and_a_survey_error_for_each_radio():
    measurement, truth = nlosync.simulate(room="arrays", survey_std=0.01, person=True)
    assert measurement.csi.shape == (4, 32, 64) and list(np.bincount(truth["object"])) == [8] * 3
    arrays = truth.rx_position.values.reshape(4, 8, 2)
    steps = np.linalg.norm(np.diff(arrays, axis=1), axis=-1)
    np.testing.assert_allclose(steps, SPEED_OF_LIGHT / 3.5e9 / 2)
    to_wall = ([4, 3.5] - abs(arrays.mean(1))).min(1)
    assert to_wall.min() >= 0.3 and to_wall.max() <= 0.6
    error = measurement.rx_position.values.reshape(4, 8, 2) - arrays
    assert np.ptp(error, axis=1).max() < 1e-12 and 0.003 < error.std() < 0.03


@pytest.mark.parametrize("suffix", ["nc", "npz", "mat", "csv"])
def test_radios_and_wave_speed_survive_every_format(tmp_path, suffix):
    measurement = nlosync.simulate(**SMALL_ROOM)[0].assign(wave_speed=1.06e8)
    nlosync.save(measurement, tmp_path / f"room.{suffix}")
    again = nlosync.load(tmp_path / f"room.{suffix}")
    assert again.wave_speed == 1.06e8 and list(again.tx_radio) == [0, 1]
    assert list(again.rx_radio) == [2, 2, 3, 3, 4, 4]


@pytest.mark.parametrize(
    "change, cause",
    [
        (dict(tx_radio=[0, 0.5]), "whole numbers"),
        (dict(tx_radio=[0, np.nan]), "whole numbers"),
        (dict(rx_radio=[0, 1, 2]), "each of 6 antennas"),
        (dict(wave_speed=0.66), "metres a second"),
    ],
)
def test_bad_radios_and_speeds_are_ignored_with_a_warning(change, cause):
    with pytest.warns(UserWarning, match=cause):
        read = validate({**nlosync.simulate(**SMALL_ROOM)[0].variables} | change)
    assert not {*change} & {*read.variables}


def test_the_command_makes_a_room_and_its_background(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert (
        main(["simulate", "a.nc", "--room", "arrays", "--furnished", "--background", "b.nc"]) == 0
    )
    assert "--background b.nc" in capsys.readouterr().out
    empty, _ = nlosync.simulate(room="arrays", furnished=True, empty=True)
    np.testing.assert_array_equal(nlosync.load("b.nc").csi, empty.csi)
    for flags, cause in (("--wifi", "needs --room"), ("--room ring --pixel 1", "has no pixel")):
        assert main(f"simulate c.nc {flags}".split()) == 1 and cause in capsys.readouterr().err
