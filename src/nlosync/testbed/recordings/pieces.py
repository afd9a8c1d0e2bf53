"""Reading a recording in pieces, so that a long one is never held whole."""

from collections.abc import Generator, Iterator, Mapping

import numpy as np
import xarray as xr

from ...io.atomic import PathLike
from ...io.schema import checked
from ..cards.merging import CardLogs
from ..formats.arrays import Arrays, validate
from ..reading import arrays_of, opened, refuse_names

PIECE = 128  # snapshots; what does not move for that long is part of the room
SHORTEST_PIECE = 8  # snapshots, however large they are
MOST_IN_A_PIECE = 2**21  # the most channel values in a piece

Recording = xr.Dataset | PathLike | CardLogs


def pieces(
    recording: Recording, names: Mapping[str, str] | None = None
) -> Generator[tuple[xr.Dataset, int], None, None]:
    """Yield each piece of a recording, validated, with the number of snapshots in all."""
    if isinstance(recording, CardLogs):
        refuse_names(names)
        count = len(recording.time)
        for piece in recording.pieces(_slices(count, np.prod(recording.shape, dtype=float))):
            yield piece, count
        return
    if isinstance(recording, xr.Dataset | Mapping):
        whole = validate(recording)
        for rows in _slices(whole.sizes.get("time"), whole.csi.size):
            yield whole.isel(time=rows), whole.sizes["time"]
        return
    with opened(recording, names) as (contents, attrs):
        if isinstance(contents, Arrays):
            size = np.prod(contents.entry(contents.parts[0]).shape)
            for rows in _slices(contents.snapshots, float(size)):
                yield checked(contents.read(rows), attrs, piece=True), contents.snapshots or 0
            return
        whole = checked(arrays_of(contents), attrs)
    yield from pieces(whole)


def _slices(count: int | None, size: float) -> Iterator[slice]:
    """Return the snapshots of each piece, for `count` snapshots that hold `size` values in all."""
    if not count:
        raise ValueError("this is one snapshot; a recording has csi of (time, tx, rx, frequency)")
    length = int(np.clip(MOST_IN_A_PIECE * count / size, SHORTEST_PIECE, PIECE))
    return (slice(start, start + length) for start in range(0, count, length))
