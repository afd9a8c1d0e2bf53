"""What a file holds, and how it would be read."""

from collections.abc import Mapping
from contextlib import suppress

import xarray as xr

from ..io.atomic import PathLike
from ..io.schema import checked
from .formats.arrays import Arrays
from .formats.rows import Rows
from .reading import Contents, arrays_of, opened

FIRST_SNAPSHOTS = 64  # snapshots read of a long recording, which show as much as all of it


def describe(
    path: PathLike, names: Mapping[str, str] | None = None, nodes: PathLike | None = None
) -> str:
    """Return a line for each variable or column, and then the measurement or what is wrong."""
    rows: list[tuple[str, str, str]] = []
    try:
        with opened(path, names, nodes) as (contents, attrs):
            rows = _listing(contents)
            count = contents.snapshots if isinstance(contents, Arrays) else None
            arrays = arrays_of(contents, slice(FIRST_SNAPSHOTS))
            verdict = _summary(checked(arrays, attrs, piece=bool(count)), count)
    except ValueError as error:
        verdict = f"cannot be read yet: {error}"
    widths = [max((len(row[i]) for row in rows), default=0) for i in (0, 1)]
    return "\n".join([*(f"{a:{widths[0]}}  {b:{widths[1]}}  {c}" for a, b, c in rows), verdict])


def _listing(contents: Contents) -> list[tuple[str, str, str]]:
    def reading(name: str, unit: str) -> str:
        return f"read as {name}" + f", in {unit}" * bool(unit)

    if isinstance(contents, Rows):
        used = {m.title: reading(name, m.unit) for name, m in contents.found.items()}
        return [(title, "column", used.get(title, "not used")) for title in contents.titles]
    if not isinstance(contents, Arrays):
        return [
            (name, str(values.shape), "fixed by the format") for name, values in contents.items()
        ]
    used, rows = {}, []
    with suppress(ValueError):
        used = {path: reading(*match) for path, match in contents.used().items()}
    for path, entry in contents.entries.items():
        sizes = [f"{d}: {n}" for d, n in zip(entry.dims, entry.shape, strict=False)]
        kind = "" if entry.fault else f"({', '.join(sizes or map(str, entry.shape))}) {entry.dtype}"
        labels = "labels a dimension" if entry.dims[:1] == (path,) else "not used"
        rows.append(
            (path, kind, used.get(path, labels) + f"; it {entry.fault}" * bool(entry.fault))
        )
    return rows


def _summary(measurement: xr.Dataset, snapshots: int | None) -> str:
    sizes, frequency = measurement.sizes, measurement.frequency.values
    snapshots = snapshots or sizes.get("time")
    return (
        f"{f'a recording of {snapshots} snapshots' if snapshots else 'one snapshot'}: "
        f"{sizes['tx']} transmitters and {sizes['rx']} receivers in {sizes['axis']} dimensions, "
        f"{len(frequency)} frequencies from {frequency.min():.6g} to {frequency.max():.6g} Hz"
    )
