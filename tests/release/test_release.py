"""The two promises of commit 8aba164, which wrote everything in `files`. Never regenerate those."""

import inspect
import json
import pkgutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml
from jsonschema import validate

import nlosync
from helpers import ROOT
from nlosync.cli import main
from nlosync.evaluate.metrics import chamfer
from nlosync.methods import option_names
from workflow.plan import Plan, defaults

FILES = Path(__file__).parent / "files"
INTERFACE = json.loads((FILES / "interface.json").read_text(encoding="utf-8"))
RAW = dict(np.load(FILES / "measurement.npz"))


@pytest.mark.parametrize("name", INTERFACE["names"])
def test_a_released_call_still_fits(name):
    found = pkgutil.resolve_name(name)
    if (signature := INTERFACE["names"][name]) is None:
        assert found is not None
        return
    then = inspect.signature(eval(f"lambda {signature[1:-1]}: 0", {"inf": np.inf})).parameters
    now = inspect.signature(found).parameters
    for place, old in enumerate(then.values()):
        new = now[old.name]
        assert new.kind == old.kind and old.default in (old.empty, ..., new.default)
        assert old.kind != old.POSITIONAL_OR_KEYWORD or list(now).index(old.name) == place
    assert all(now[added].default is not inspect.Parameter.empty for added in {*now} - {*then})


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_released_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert {*INTERFACE["flags"][command].split()} <= {
        *capsys.readouterr().out.replace(",", " ").split()
    }


def test_released_options_and_configuration(monkeypatch):
    monkeypatch.chdir(ROOT)
    for method, options in INTERFACE["options"].items():
        assert {*options.split()} <= option_names(method)
    for notebook, parameters in INTERFACE["notebooks"].items():
        assert {*parameters.split()} <= {*defaults(notebook)}
    config = yaml.safe_load((FILES / "paper.yaml").read_bytes())
    validate(config, yaml.safe_load((ROOT / "config" / "schema.yaml").read_bytes()))
    assert "fig06_snr" in Plan(config).simulated


@pytest.mark.parametrize("suffix", ["nc", "npz", "mat", "csv"])
def test_a_released_measurement_opens_whole(suffix):
    measurement = nlosync.load(FILES / f"measurement.{suffix}")
    for name in ("csi", "tx_position", "rx_position", "frequency", "los", "noise_variance"):
        np.testing.assert_allclose(measurement[name], RAW[name], rtol=1e-14)


def test_a_released_result_opens_whole_and_still_corrects_and_plots(tmp_path):
    result = nlosync.load_result(FILES / "result.nc")
    for name, values in np.load(FILES / "result.npz").items():
        if name != "units":
            stored = result[name] if name in result.variables else result.attrs[name]
            np.testing.assert_array_equal(stored, values)
    corrected = nlosync.correct(nlosync.load(FILES / "measurement.nc"), result)
    np.testing.assert_allclose(corrected.csi, np.load(FILES / "corrected.npz")["csi"])
    nlosync.plot(result, path=tmp_path / "old.png")
    assert (tmp_path / "old.png").stat().st_size > 5000


def test_a_released_seed_gives_the_same_scene_and_a_result_with_the_same_names():
    truth, old = (nlosync.load_result(FILES / f"{name}.nc") for name in ("truth", "result"))
    measurement, again = nlosync.simulate(seed=truth.seed, **json.loads(truth.parameters))
    np.testing.assert_allclose(measurement.csi, RAW["csi"], rtol=1e-9)
    xr.testing.assert_allclose(again[list(truth)], truth)
    result = nlosync.reconstruct(nlosync.load(FILES / "measurement.nc"), truth.roi)
    assert {*old.attrs} <= {*result.attrs} and result.status == old.status == "ok"
    assert all(result[name].dims == old[name].dims for name in old.variables)
    assert chamfer(old.position.values, result.position.values) < 2e-3
