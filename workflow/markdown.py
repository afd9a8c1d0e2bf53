"""Numbers and tables for the generated pages."""

import re


def plain(text):
    """A user's label, safe inside a table."""
    return re.sub(r"([\\`*_<>\[\]|$&])", r"\\\1", " ".join(str(text).split()))


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def digits(value, count=3):
    return f"{float(f'{float(value):.{count}g}'):g}"


def mm(metres):
    return "nothing found" if metres == float("inf") else f"{digits(1e3 * metres)} mm"


def rad(radians):
    return f"{digits(radians, 2)} rad"


def percent(share):
    return f"{digits(100 * share)} %"
