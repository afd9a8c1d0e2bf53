"""Names for the kinds of array. Channels are (frequency, tx, rx) throughout the mathematics."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Real: TypeAlias = NDArray[Any]
Complex: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Index: TypeAlias = NDArray[Any]
Points: TypeAlias = NDArray[Any]
"""Positions in metres, (point, axis)."""

# Guards that keep a divisor, or the argument of a logarithm, from being zero.
TINY = 1e-30  # single precision can hold both this and its inverse
TINY_DOUBLE = 1e-300  # the counterpart of `TINY` in double precision
MAD_TO_STD = 1.48  # the standard deviation of a normal variable over the median of its size
