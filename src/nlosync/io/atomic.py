"""Files that appear whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PathLike = str | os.PathLike[str]
PREFIX = ".partial-"


def _beside(path: Path) -> Path:
    """Return a temporary name in the folder of `path`, if that may be written."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"cannot write {path.name}: there is no folder {path.parent}")
    # Renaming would replace a protected file without asking.
    if path.exists() and not (path.stat().st_mode & 0o222 and os.access(path, os.W_OK)):
        raise PermissionError(f"cannot write {path.name}: it is read-only")
    return path.with_name(f"{PREFIX}{os.getpid()}-{path.name}")


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    """Put the file's name into the system's errors, which would name the temporary one or none."""
    try:
        yield
    except OSError as error:
        if not error.errno or path.name.startswith(PREFIX):
            raise
        raise type(error)(f"cannot write {path.name}: {os.strerror(error.errno)}") from error


def check_writable(path: PathLike) -> None:
    """Raise now the error that writing to `path` would raise after the work."""
    path = Path(os.path.realpath(path))
    with _naming(path):
        temporary = _beside(path)
        temporary.touch()
        temporary.unlink()


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which takes its place if the block succeeds."""
    path = Path(os.path.realpath(path))
    temporary = _beside(path)
    with _naming(path):
        try:
            yield temporary
            with temporary.open("rb+") as written:
                os.fsync(written.fileno())
            temporary.replace(path)
        finally:
            temporary.unlink(missing_ok=True)
