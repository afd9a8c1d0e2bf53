"""Files and folders that appear whole or not at all."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

PathLike = str | os.PathLike[str]
WRITERS = (".nc", ".npz", ".mat", ".csv")


def check_suffix(path: PathLike, allowed: tuple[str, ...] = WRITERS) -> str:
    """Return a name's ending in lower case, or refuse one that is not allowed."""
    suffix = Path(path).suffix.lower()
    if suffix not in allowed:
        raise ValueError(
            f"cannot write {Path(path).name}: the name must end in {', '.join(allowed)}"
        )
    return suffix


@contextmanager
def _scratch(path: Path) -> Iterator[Path]:
    """Yield a private folder beside `path`. The system's errors are then said of `path` itself."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path.name}: there is no folder {path.parent}")
    # Renaming would replace a protected file without asking.
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(f"cannot write {path.name}: it is read-only")
    try:
        with TemporaryDirectory(prefix=".partial-", dir=path.parent) as folder:
            yield Path(folder)
    except OSError as error:
        if not error.errno:
            raise
        raise type(error)(f"cannot write {path.name}: {os.strerror(error.errno)}") from error


def check_writable(path: PathLike) -> None:
    """Raise now the error that writing to `path` would raise after the work."""
    with _scratch(Path(path).resolve()):
        pass


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a name for a new file or folder, which takes the place of `path` if the block succeeds.

    It keeps the permissions of the one that it replaces.
    """
    path = Path(path).resolve()
    with _scratch(path) as scratch:
        yield (new := scratch / path.name)
        if new.is_file():
            with new.open("rb+") as written:
                os.fsync(written.fileno())
        if path.exists():
            shutil.copymode(path, new)
        if path.is_dir() and new.is_dir():  # only an empty folder can be replaced in one step
            path.rename(f"{new}.old")
        new.replace(path)


def write_text(path: PathLike, text: str) -> None:
    """Write a text as UTF-8, whole or not at all."""
    with replacing(path) as new:
        new.write_text(text, encoding="utf-8", newline="\n")
