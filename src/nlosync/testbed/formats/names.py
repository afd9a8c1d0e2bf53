"""What a variable or a column is, and in which unit, judged by its title."""

import difflib
import re
import shlex
import warnings
from collections.abc import Iterable, Mapping
from functools import cache
from typing import Any, NamedTuple

import numpy as np

_LENGTH = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "km": 1e3, "in": 0.0254, "ft": 0.3048}
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
COORDINATES = [f"{side}_{axis}" for side in ("tx", "rx") for axis in "xyz"]
UNITS: dict[str, dict[str, float]] = {
    **dict.fromkeys(["tx_position", "rx_position", *COORDINATES, *"xyz"], _LENGTH),
    **dict.fromkeys(["frequency", "carrier", "spacing"], _HERTZ),
    "time": _SECONDS,
    "wave_speed": {"m/s": 1.0, "km/s": 1e3, "mm/us": 1e3, "m/ns": 1e9},
    "phase": {"rad": 1.0, "deg": np.pi / 180},
}
LEVELS = "magnitude", "noise_variance"  # may be in decibels; otherwise their scale is free
CHANNEL_FORMS = ("real", "imag"), ("magnitude", "phase")
NAMES = [
    *("csi", "real", "imag", *LEVELS, "los", "tx_radio", "rx_radio", "tx", "rx", "packet"),
    *(name for name in UNITS if len(name) > 1),
]
_SYNONYMS = {
    "real": "csi_real csi_re real_csi re",
    "imag": "csi_imag csi_im imag_csi im imaginary",
    "magnitude": "csi_magnitude csi_mag csi_abs mag amplitude",
    "phase": "csi_phase csi_angle",
    "frequency": "freq frequencies freqs frequency_offset subcarrier_offset offset subcarrier "
    "subcarriers",
    "carrier": "carrier_frequency center_frequency centre_frequency carrier_freq center_freq "
    "centre_freq fc f_c f0",
    "spacing": "subcarrier_spacing",
    "tx_position": "tx_positions tx_pos",
    "rx_position": "rx_positions rx_pos",
    "z": "height elevation altitude",
    "tx_z": "tx_height tx_h tx_altitude tx_alt tx_pos_z tx_position_z",
    "rx_z": "rx_height rx_h rx_altitude rx_alt rx_pos_z rx_position_z",
    "time": "times timestamp timestamps",
    "packet": "snapshot frame",
}
_RIVALS = {
    **{"real": ["csi"], "magnitude": ["csi", "real"], "csi": ["real"], "packet": ["time"]},
    **{"tx_x": ["tx_position"], "rx_x": ["rx_position"]},
}
_PLAIN = "csi", "los", "tx", "rx", "packet", "tx_radio", "rx_radio"  # these have no unit
_EITHER = "magnitude", "phase", "time", "carrier", "spacing"  # may be given twice, in two units
_SPELLINGS = {
    r"^\[(.*)\]$|^(.*\S) \(.*\)$": r"\1\2",
    r"^(s\^?-1|1/s)$": "hz",
    r"met(er|re)s?$": "m",
    r"hertz$": "hz",
    r"sec(ond)?s?$": "s",
    r"^min(ute)?s?$": "min",
    r"^(hour|hr)s?$": "h",
    r"^days?$": "d",
    r"^inch(es)?$": "in",
    r"^(feet|foot)$": "ft",
    r"^(degrees?|°|º)$": "deg",
    r"^radians?$": "rad",
    r"^(dbm|dbfs|decibels?)$": "db",
    r"^(m ?s[\^*]*-1|m_s|mps)$": "m/s",
    **dict(milli="m", centi="c", kilo="k", mega="m", giga="g", tera="t", nano="n"),
    r"micro|[µμ]": "u",
}
_HUMPS = r"(?<=[TtRr]x)(?=[A-Z])|(?<=[a-z]{2})(?=([CM]m|[GMK]?Hz|Deg|D[Bb]|Ms)$)"
LOOK_ALIKE = 0.89  # difflib's ratio, which one wrong letter in ten still reaches
FULL_TURN = 2 * np.pi + 1e-3  # radians, as they may be after rounding

Understood = Mapping[str, tuple[str, str]]
"""For each title, what `understand` makes of it."""


class Match(NamedTuple):
    """The title that stands for one of our names, and the unit that it states, or ""."""

    title: str
    unit: str


@cache
def unit_of(text: str) -> str:
    """Return our one spelling of a unit. "seconds since 2026-01-01" is in seconds."""
    text = text.lower().partition(" since ")[0].strip()
    for pattern, short in _SPELLINGS.items():
        text = re.sub(pattern, short, text)
    return "" if text in ("1", "none", "-", "linear", "lin") else text


@cache
def understand(title: str) -> tuple[str, str]:
    """Return a title's name in lower case with underscores, and the unit that it states."""
    stated = re.fullmatch(r"(.*\S)\s*[(\[]([^()\[\]]*)[)\]]\s*", title)
    name, unit = (stated[1], unit_of(stated[2])) if stated else (title, "")
    words = re.findall(r"[^\W_]+", re.sub(_HUMPS, " ", name).lower())
    known = {"db", *(unit for units in UNITS.values() for unit in units)} - {"h", "d", "min"}
    if not stated and len(words) > 1 and unit_of(words[-1]) in known:
        unit = unit_of(words.pop())
    return "_".join(words), unit


def match(
    titles: Iterable[str], names: Mapping[str, str], kind: str, ours: Iterable[str]
) -> dict[str, Match]:
    """Find the title that stands for each of our names: as mapped, or else by its spelling.

    Args:
        titles: the titles of a file's variables or columns.
        names: the user's map from our names to titles. An empty title says that there is none.
        kind: "variable" or "column", for messages.
        ours: the names to look for.
    """
    understood = {title: understand(title) for title in titles}
    found, settled = _mapped_by_hand(understood, names, kind)
    wanted = [name for name in ours if name not in settled]
    free = _unused(understood, found)
    for name in wanted:
        if (title := _by_spelling(name, free)) is not None:
            found[name] = Match(title, free[title][1])
    # A height is of no use without the other two coordinates.
    needless = {f"{side}_z" for side in ("tx", "rx") if f"{side}_x" not in found}
    _warn_of_look_alikes(_unused(free, found), {*wanted} - {*found} - needless, kind)
    return found


def _mapped_by_hand(
    understood: Understood, names: Mapping[str, str], kind: str
) -> tuple[dict[str, Match], set[str]]:
    """Return the user's matches, and all of our names that are not to be looked for any more."""
    found, settled = {}, set()
    for key, theirs in names.items():
        name, unit = understand(key)
        name = next((ours for ours in NAMES if name in spellings(ours)), name)
        settled.add(name)
        if theirs:
            title = _title_meant(theirs, understood, kind)
            found[name] = Match(title, unit or understood[title][1])
    # What is mapped by hand goes before the other ways to say the same.
    return found, settled | {rival for name in found for rival in _RIVALS.get(name, ())}


def _title_meant(typed: str, understood: Understood, kind: str) -> str:
    """Return the title that a user typed, perhaps in another spelling or without its unit."""
    exact = [title for title in understood if typed in (title, title.strip())]
    similar = [
        title
        for title, (name, unit) in understood.items()
        if understand(typed) in ((name, unit), (name, ""))
    ]
    if not exact + similar:
        raise ValueError(f"no {kind} named {typed}; found {', '.join(understood) or 'none'}")
    return (exact + similar)[0]


def _by_spelling(name: str, free: Understood) -> str | None:
    """Return the title that has the likeliest spelling of our name, if any has one."""
    # A level in dB or a length is something else than a label or a flag of the same name.
    fitting = {title: own for title, (own, unit) in free.items() if not unit or name not in _PLAIN}
    for spelling in spellings(name):
        same = [title for title in fitting if fitting[title] == spelling]
        if name in same:
            return name
        if len(same) > 1 and name not in _EITHER:
            raise ValueError(f"{' and '.join(same)} both stand for {name}; --name picks one")
        if same:
            return same[0]
    return None


def _unused(understood: Understood, found: Mapping[str, Match]) -> Understood:
    """Return the titles that stand for none of our names."""
    used = {match.title for match in found.values()}
    return {title: meaning for title, meaning in understood.items() if title not in used}


def spellings(name: str) -> list[str]:
    """Return the spellings of our name, the likeliest first. A lone `phase` is unlikely."""
    others = _SYNONYMS.get(name, "").split()
    return [*others, name] if name == "phase" else [name, *others]


def _warn_of_look_alikes(unused: Understood, absent: set[str], kind: str) -> None:
    """Warn of titles that are nearly an optional name, which would be dropped without a word."""
    optional = absent & {"tx_z", "rx_z", "tx_radio", "rx_radio", "wave_speed", "noise_variance"}
    for title, (name, _) in unused.items():
        near = difflib.get_close_matches(name, optional, 1, LOOK_ALIKE)
        near += [o for o in optional if name.startswith(o + "_")]
        if near:
            warnings.warn(
                f"the {kind} {title} looks like {near[0]}, but is ignored; say "
                f"{flag(near[0], title)} if it is that, or {flag(near[0], '')} if it is not",
                stacklevel=2,
            )


def flag(ours: str, theirs: str) -> str:
    """Return a --name flag, quoted so that a user who pastes it into a shell runs nothing else."""
    return f"--name {shlex.quote(f'{ours}={theirs}')}"


def in_si(name: str, values: Any, unit: str) -> Any:
    """Convert values in this unit to metres, hertz, seconds, radians or a linear scale."""
    if unit == "db" and name in LEVELS:
        return 10 ** (values / (20 if name == "magnitude" else 10))
    if name == "phase" and not unit and np.any(np.abs(values) > FULL_TURN):
        raise ValueError("the phase goes beyond 2π and has no unit; call it phase_deg or phase_rad")
    if name == "magnitude" and np.any(values < 0):
        raise ValueError("the magnitude has negative values; if it is in dB, call it magnitude_db")
    if unit and unit not in UNITS.get(name, [unit]) or unit == "db":
        known = ", ".join(UNITS.get(name, ["a linear scale"]))
        raise ValueError(f"the unit {unit!r} of {name} is not understood; use {known}")
    factor = UNITS.get(name, {}).get(unit, 1)
    return values if factor == 1 else np.asarray(values, float) * factor


def channel_parts(found: Mapping[str, Any], table: bool = False) -> tuple[str, ...]:
    """Return the names from which the complex channel is made, or none if it cannot be."""
    exact = getattr(found.get("csi"), "title", "") == "csi" and not table
    forms = [("csi",), *CHANNEL_FORMS] if exact else [CHANNEL_FORMS[0], ("csi",), CHANNEL_FORMS[1]]
    return next((parts for parts in forms if {*parts} <= {*found}), ())


def joined(parts: Mapping[str, Any]) -> Any:
    """Return complex values from the arrays that `channel_parts` names."""
    if "csi" in parts:
        return parts["csi"]
    one, other = parts.values()
    if np.shape(one) != np.shape(other):
        raise ValueError(f"{' and '.join(parts)} differ in shape")
    if "real" not in parts:
        with np.errstate(invalid="ignore"):
            return one * np.exp(1j * np.asarray(other, float))
    return np.stack([one, other], axis=-1, dtype=float).view(complex)[..., 0]
