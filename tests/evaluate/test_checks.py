"""A mistake in a notebook's parameters is named before anything is simulated."""

import numpy as np
import pytest

from nlosync.evaluate.parameters import check_parameters

CELL = """snr_db_values = [0, 10]
n_tx_values = [5]
middle = 0.75
trials = 2
scene = {}
algorithm = {}
methods = {}
baselines = True
shard = (0, 1)
dataset = None
figure = None
"""
NAMES = " ".join(line.split()[0] for line in CELL.splitlines())


def run(*cells):
    """Run the cells in one kernel, and check the parameters."""
    variables = {"In": ["", *cells], "np": np}
    for cell in cells:
        exec(cell, variables)
    check_parameters(variables, NAMES)
    return variables


@pytest.mark.parametrize(
    "line, cause",
    [
        ("snr_db_values = 20", "snr_db_values must be a list of one or more numbers, not 20"),
        ("snr_db_values = []", "one or more"),
        ("snr_db_values = [5, '10']", "each of snr_db_values must be a number, not '10'"),
        ("snr_db_values = [5, 5.0]", "holds a value twice"),
        ("n_tx_values = [2.5]", "must be a whole number"),
        ("n_tx_values = [4, 0]", "n_tx must be positive"),
        ("trials = 0", "trials must be at least 1, not 0"),
        ("trials = 2.5", "trials must be a whole number"),
        ("middle = 75", "between 0 and 1"),
        ("scene = {'n_tx': '12'}", r"scene\[.n_tx.\] must be a whole number, not '12'"),
        ("scene = {'n_txs': 12}", "Did you mean n_tx"),
        ("scene = {'free_running': 'no'}", "must be True or False"),
        ("scene = {'n_tx', 12}", "scene must be a dict"),
        ("algorithm = {'round': 3}", "Did you mean rounds"),
        ("methods = {'mine': 'mine.py'}", "file.py:function"),
        ("baselines = False", "methods must name one"),
        ("shard = (2, 2)", "0 <= i < n"),
        ("dataset = 'mine.csv'", "must name a .nc file"),
        ("dataset = 'missing/mine.nc'", "there is no folder .*missing"),
        ("figure = 'missing/mine'", "there is no folder .*missing"),
        ("n_tx = 12", "would ignore a name.* no parameter n_tx"),
        ("pixel = 0.1", r'Write scene = \{"pixel"'),
        ("snr_db_value = [5]", "Did you mean snr_db_values"),
    ],
)
def test_a_mistake_is_named(line, cause):
    with pytest.raises((ValueError, OSError), match=cause):
        run(CELL + line)


@pytest.mark.parametrize(
    "line",
    [
        "snr_db_values = np.arange(3) * 5.0",
        "snr_db_values = [5 * step for step in range(3)]",
        "n = np.int64(12); scene = {'n_tx': n, 'n_rx': n, 'pixel': 1, 'snr_db': np.inf}",
        "scene = {'position': [[0, 0], [1, 1]], 'amplitude': 0.5}",
        "algorithm = {'explore': None, 'learn_noise': False, 'phase_std': np.inf}",
    ],
)
def test_what_python_users_write_is_taken(line):
    assert run(CELL + line)["trials"] == 2


def test_only_the_latest_parameters_cell_counts_and_what_papermill_adds():
    assert run(CELL + "n_tx = 12", "data = 1", CELL, "other = 2")["n_tx"] == 12
    with pytest.raises(ValueError, match=r"no parameter snr_db_value\."):
        run(CELL, CELL.replace("snr_db_values", "snr_db_value"))
    with pytest.raises(ValueError, match="no parameter trails"):
        run(CELL, "# Parameters\ntrails = 3")


def test_the_home_folder_is_expanded(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    assert run(CELL + "figure = '~/mine'")["figure"] == str(tmp_path / "mine")
    assert not [*tmp_path.iterdir()]
