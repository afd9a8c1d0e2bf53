"""Run a job, and record every file that it loads: job STAMP MODULE ARGUMENT...

Each job has a *stamp* among its inputs, and beside that lies its *record*, which holds a digest of
its settings and of each file. The stamp is made new whenever the record no longer holds, and
Snakemake then runs the job again. Imports are files too, so no rule lists the code behind it.
"""

import json
import os
import runpy
import sys
import tempfile
import time
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path

from nlosync.io.atomic import write_text

from .digests import digest, file_digest

LOG = "NLOSYNC_OPENED"  # the variable that names the list of opened files, for a job's kernel too
SYSTEM = "/dev", "/proc", "/sys", "/etc", "/usr", sys.base_prefix, sys.prefix
RECORD = "record.json"
LONG_AGO = 86400  # seconds after 1970


def holds(folder, settings=None):
    """Whether a job has finished with these settings, and with every file as it is now."""
    if not Path(folder, RECORD).exists():
        return False
    record = json.loads(Path(folder, RECORD).read_bytes())
    same = (file_digest(path) == then for path, then in record["files"].items())
    return record["settings"] == digest(settings) and all(same)


def stamped(folder, settings=None):
    """Return the path of a job's stamp, once that is new if the job must run, and else old."""
    # Each has a folder of its own, since Snakemake misses a new file in one that it has listed.
    Path(folder).mkdir(parents=True, exist_ok=True)
    # It holds the time, since Snakemake passes over a new input that has its old content.
    (stamp := Path(folder, "stamp")).write_text(f"{digest(settings)} {time.time()}")
    if holds(folder, settings):
        os.utime(stamp, (LONG_AGO, LONG_AGO))
    return str(stamp)


def watch():
    """From now on, list each file that this process reads or writes, if it belongs to a job."""
    if LOG not in os.environ:
        return
    log = os.open(os.environ[LOG], os.O_WRONLY | os.O_APPEND)

    def note(event, arguments):
        if event == "open":
            path, written = arguments[0], arguments[2] & (os.O_WRONLY | os.O_RDWR)
        elif event in ("os.rename", "import"):  # the latter names a file for a compiled module
            path, written = arguments[1], event == "os.rename"
        else:
            return
        if isinstance(path, str | bytes | os.PathLike):
            os.write(log, (b"w" if written else b"r") + os.fsencode(os.path.abspath(path)) + b"\0")

    sys.addaudithook(note)


@cache
def _lists(packages):
    """By each package's name, the file in which pip lists its files with their hashes."""
    found = packages.glob("*.dist-info/RECORD")
    return {path.parent.name.partition("-")[0].lower(): path for path in found}


def source_of(path):
    """The file that tells whether this one has changed, or None if none needs to be watched."""
    if path.match("fontlist-*.json"):  # Matplotlib's cache, which any job may write anew
        return None
    if path.parent.name == "__pycache__":
        path = Path(source_from_cache(path)) if path.name.count(".") == 2 else path.parent
    if "site-packages" in path.parts:  # the list of a package's files stands for all of them
        packages = Path(*path.parts[: path.parts.index("site-packages") + 1])
        name = path.relative_to(packages).parts[0] if path != packages else ""
        return None if name.endswith(".dist-info") else _lists(packages).get(name.lower(), path)
    if not path.is_relative_to(Path.cwd()) or path.is_relative_to(sys.prefix):
        return None if any(map(path.is_relative_to, SYSTEM)) else path
    path = path.relative_to(Path.cwd())
    # Results are inputs of the rules, and a notebook's cells are among the settings.
    return None if path.is_relative_to("data/results") or path.suffix == ".ipynb" else path


def loaded(log, began):
    """A digest of each file that a job has only read. One that was edited meanwhile gets none."""
    entries = {(entry[:1], Path(os.fsdecode(entry[1:]))) for entry in log.split(b"\0") if entry}
    read = {path for mode, path in entries if mode == b"r" and (b"w", path) not in entries}
    files = {path for path in map(source_of, read) if path and path.is_file()}
    return {
        str(path): "edited" if began < path.stat().st_mtime < time.time() else file_digest(path)
        for path in sorted(files)
    }


def run(stamp, module, *arguments):
    record = Path(stamp).with_name(RECORD)
    record.unlink(missing_ok=True)  # a job that is killed must not pass for finished
    settings, began = Path(stamp).read_text().split()[0], time.time()
    with tempfile.NamedTemporaryFile() as log:
        os.environ[LOG], sys.argv[1:] = log.name, arguments
        watch()
        runpy.run_module(f"workflow.{module}", run_name="__main__", alter_sys=True)
        files = loaded(log.read(), began)
    if module == "simulate":  # restyling must not simulate again
        files = {name: then for name, then in files.items() if "nlosync/plotting/" not in name}
    write_text(record, json.dumps({"settings": settings, "files": files}, indent=0))


if __name__ == "__main__":
    run(*sys.argv[1:])
