import os
import re
from pathlib import Path

import numpy as np
import pytest
from matplotlib.image import imread

import nlosync
from nlosync.evaluate.metrics import score
from nlosync.model.geometry import Network

ROOT = Path(__file__).parents[1]
SMALL = dict(n_tx=14, n_rx=17, n_pixels=10, n_scatterers=3)
BAND = dict(n_subcarriers=128, band=128, spacing=960e3, free_running=True)


def example(words):
    """The block of code that holds these words, in the manual's page on adding a method."""
    page = (ROOT / "docs" / "adding-a-method.md").read_text(encoding="utf-8")
    return next(block for block in re.findall(r"```\w+\n(.*?)```", page, re.S) if words in block)


def network(seed=0, n_tx=4, n_rx=5, frequencies=3, axes=2):
    """Every axis has another length."""
    rng = np.random.default_rng(seed)
    nodes = rng.normal(size=(n_tx + n_rx, axes))
    nodes *= rng.uniform(3, 4, (len(nodes), 1)) / np.linalg.norm(nodes, axis=1, keepdims=True)
    return Network(nodes[:n_tx], nodes[n_tx:], 1e9 + 4e7 * np.arange(frequencies))


def gaussian(rng, *shape):
    return rng.normal(size=shape) + 1j * rng.normal(size=shape)


def solve(seed=0, options=None, change=lambda measurement: measurement, **scene):
    measurement, truth = nlosync.simulate(seed=seed, **scene)
    result = nlosync.reconstruct(change(measurement), truth.roi, **options or {})
    return result, score(truth, result), truth


def with_csi(measurement, values):
    return measurement.assign(csi=measurement.csi.copy(data=values))


def downloaded(name, source="FRESNEL"):
    path = Path(os.environ.get(f"NLOSYNC_{source}", ROOT / "data" / "raw"), name)
    if not path.exists():
        pytest.skip(f"{name} is left out: set NLOSYNC_{source} to the folder that holds it")
    return path


def noisier(**scene):
    """A user's simulator."""
    measurement, truth = nlosync.simulate(**scene)
    noise = gaussian(np.random.default_rng(0), *measurement.csi.shape)
    std = float(truth.noise_variance) ** 0.5
    return with_csi(measurement, measurement.csi + std * noise), truth


def spread(truth, result):
    """A user's metric."""
    return np.abs(result.position.values).sum() - np.abs(truth.position.values).sum()


def assert_same_picture(path, other):
    """But for the smoothing of a few edges, which can differ between machines."""
    one, two = imread(path), imread(other)
    assert one.shape == two.shape and np.mean(np.abs(one - two) > 0.1) < 1e-4, path.name
