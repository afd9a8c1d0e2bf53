"""A failure says what happened, and leaves nothing behind."""

import io
import re
import signal
import subprocess
import sys
from importlib.metadata import PackageNotFoundError, metadata

import pytest
from packaging.specifiers import SpecifierSet

import nlosync
from helpers import ROOT, SMALL
from nlosync.testbed import cli
from nlosync.testbed.cli import main
from nlosync.testbed.cli.flags import SCENE_FLAGS
from nlosync.testbed.cli.stages import shown_stages


def python(folder, code):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.parametrize("name", ["a.nc", "a.npz", "a.mat", "a.csv"])
def test_a_full_disk(tmp_path, name):
    done = python(
        tmp_path,
        "import resource, sys; from nlosync.testbed.cli import main;"
        "sys.dont_write_bytecode = True; resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096));"
        f"sys.exit(main(['simulate', '{name}']))",
    )
    assert (done.returncode, done.stderr) == (1, f"nlosync: cannot write {name}: File too large\n")
    assert not [*tmp_path.iterdir()]


def test_an_interrupt_during_start_up(tmp_path):
    done = python(
        tmp_path,
        "import signal, sys\n"
        # A shell starts a background job with SIGINT ignored, and Python then leaves it so.
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        f"sys.addaudithook(lambda e, a: e == 'import' and a[0] == 'numpy' and "
        f"signal.raise_signal({int(signal.SIGINT)}))\n"
        "from nlosync.__main__ import main; sys.exit(main())",
    )
    assert (done.returncode, done.stderr) == (130, "")


def test_running_out_of_memory_is_no_damage(tmp_path, monkeypatch, capsys):
    def exhausted(*_):
        raise MemoryError("Unable to allocate 9 GiB")

    nlosync.save(nlosync.simulate(**SMALL)[0], tmp_path / "a.npz")
    monkeypatch.setattr("nlosync.testbed.formats.entry.Entry.values", exhausted)
    assert cli.main(["image", str(tmp_path / "a.npz")]) == 1
    assert capsys.readouterr().err == "nlosync: out of memory while reading a.npz\n"


@pytest.mark.parametrize(
    "output, cause", [("kept.nc", "read-only"), ("/proc/r.nc", "cannot write")]
)
def test_outputs_are_checked_before_the_work(tmp_path, monkeypatch, capsys, output, cause):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "kept.nc").write_text("old")
    (tmp_path / "kept.nc").chmod(0o444)
    assert cli.main(["image", "absent.nc", "-o", output]) == 1 and cause in capsys.readouterr().err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    "flags, cause",
    [
        ("--snr-db -4000", "at least −300 dB"),
        ("--n-tx 3000 --n-rx 3000", "6000 nodes"),
        ("--n-tx 2000 --n-rx 2000 --n-subcarriers 1024", "beyond the limit"),
        ("--n-pixels 1000000", "the grid"),
        ("--room ring --survey-std nan", "survey_std must be finite"),
        ("--seed -1", "seed"),
    ],
)
def test_simulate_refuses_before_it_allocates(tmp_path, capsys, flags, cause):
    assert cli.main(["simulate", str(tmp_path / "a.nc"), *flags.split()]) == 1
    assert cause in capsys.readouterr().err and not [*tmp_path.iterdir()]


def test_simulate_describes_every_flag(capsys):
    with pytest.raises(SystemExit):
        cli.main(["simulate", "--help"])
    text = " ".join(capsys.readouterr().out.partition("options:")[2].split())
    for name in SCENE_FLAGS:
        assert re.search(rf"--{name.replace('_', '-')} (N |NAME )?(?!default)[a-z]{{2}}", text), (
            name
        )


@pytest.mark.parametrize("terminal", [False, True])
def test_a_stage_is_shown_while_it_lasts_but_only_on_a_terminal(monkeypatch, terminal):
    monkeypatch.setattr("sys.stderr", screen := io.StringIO())
    screen.isatty = lambda: terminal
    with shown_stages() as progress:
        progress("searching")
        assert screen.getvalue().endswith("searching") == terminal


def test_every_pinned_package_installs_on_the_oldest_python():
    pins = re.findall(r"^([\w.-]+)==(.*)", (ROOT / "requirements.txt").read_text(), re.MULTILINE)
    for name, version in pins:
        try:
            installed = metadata(name)
        except PackageNotFoundError:
            continue
        allowed = SpecifierSet(installed.get("Requires-Python", ""))
        assert installed["Version"] != version or "3.11.0" in allowed, name


def test_clocks_as_a_table_are_refused_before_the_recording_is_read(tmp_path, capsys):
    assert main(["synchronize", str(tmp_path / "absent.nc"), "-o", str(tmp_path / "a.csv")]) == 1
    assert "must end in .nc, .npz, .mat\n" in capsys.readouterr().err


def test_the_help_states_the_height_at_which_walkers_are_followed(capsys):
    with pytest.raises(SystemExit):
        main(["track", "--help"])
    assert "or 1.2 if they hang over 1.8 m" in " ".join(capsys.readouterr().out.split())
