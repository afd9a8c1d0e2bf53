"""Names for the kinds of array. Channels are (frequency, tx, rx) throughout the mathematics."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Real: TypeAlias = NDArray[Any]
Complex: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[Any]
Points: TypeAlias = NDArray[Any]
"""Positions in metres, (point, axis)."""
