"""Reading a recording in pieces, so that a long one is never held whole."""

from collections.abc import Generator, Iterator, Mapping

import numpy as np
import xarray as xr

from ..io.arrays import Arrays, validate
from ..io.atomic import PathLike
from ..io.reading import arrays_of, opened
from ..io.schema import checked

PIECE = 128  # snapshots; what does not move for that long is part of the room
SHORTEST_PIECE = 8  # snapshots, however large they are
MOST_IN_A_PIECE = 2**23  # values

Recording = xr.Dataset | PathLike


def pieces(
    recording: Recording, names: Mapping[str, str] | None = None
) -> Generator[tuple[xr.Dataset, int], None, None]:
    """Yield each piece of a Dataset or a file, validated, with the number of snapshots in all."""
    if isinstance(recording, xr.Dataset | Mapping):
        whole = validate(recording)
        for rows in _slices(whole.sizes.get("time"), whole.csi.size):
            yield whole.isel(time=rows), whole.sizes["time"]
        return
    with opened(recording, names) as (contents, attrs):
        if isinstance(contents, Arrays):
            count, size = contents.snapshots, np.prod(contents.entry(contents.parts[0]).shape)
            for rows in _slices(count, float(size)):
                yield checked(contents.read(rows), attrs, piece=True), count or 0
            return
        whole = checked(arrays_of(contents), attrs)
    yield from pieces(whole)


def _slices(count: int | None, size: float) -> Iterator[slice]:
    """Return the snapshots of each piece, for `count` snapshots that hold `size` values in all."""
    if not count:
        raise ValueError("this is one snapshot; a recording has csi of (time, tx, rx, frequency)")
    length = int(np.clip(MOST_IN_A_PIECE * count / size, SHORTEST_PIECE, PIECE))
    return (slice(start, start + length) for start in range(0, count, length))
