"""Numbers and tables for the generated pages."""

import re

import numpy as np

from nlosync.evaluate.metrics import FEWEST, median_interval, share_interval
from nlosync.plotting.summaries import digits as digits
from nlosync.plotting.summaries import mm as mm


def plain(text):
    """A user's label, safe inside a table."""
    return re.sub(r"([\\`*_<>\[\]|$&])", r"\\\1", " ".join(str(text).split()))


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def rad(radians):
    return f"{digits(radians, 2)} rad"


def percent(share):
    return f"{digits(100 * share)} %"


def estimate(values, unit):
    """The median of some scenes with its 95 % interval, as in 180 (72 to 220) mm.

    A few scenes have no such interval, and give the median alone.
    """
    low, median, high = map(unit, median_interval(np.asarray(values)))
    if len(values) < FEWEST or not median[0].isdigit():
        return median
    number, name = median.split()
    high = high.split()[0] if high[0].isdigit() else "∞"
    return f"{number} ({low.split()[0]} to {high}) {name}"


def share(passed):
    """The share of some truth values that are true, with its 95 % interval."""
    low, middle, high = 100 * np.array(share_interval(np.asarray(passed)))
    if len(passed) < FEWEST:
        return f"{middle:.0f} %"
    return f"{middle:.0f} ({low:.0f} to {high:.0f}) %"
