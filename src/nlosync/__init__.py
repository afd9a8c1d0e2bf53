"""Joint imaging and synchronization of distributed radios, from their channel estimates."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    # `calls` gives these two the same signatures and docstrings.
    from .api.reconstruction import correct as correct
    from .api.reconstruction import reconstruct as reconstruct
    from .api.simulation import simulate as simulate
    from .evaluate.studies import replay as replay
    from .evaluate.studies import study as study
    from .files import save as save
    from .io.netcdf import read as load_result  # noqa: F401
    from .model.rooms import Room as Room
    from .model.scenes import Scenario as Scenario
    from .paper.prior import Prior as Prior
    from .plotting.picture import plot as plot
    from .testbed.cards.merging import CardLogs as CardLogs
    from .testbed.formats.sionna import from_sionna as from_sionna
    from .testbed.reading import load as load
    from .testbed.recordings.synchronizing import synchronize as synchronize
    from .testbed.tracking.following import track as track

_HOMES = {
    "CardLogs": "testbed.cards.merging:CardLogs",
    "Prior": "paper.prior:Prior",
    "Room": "model.rooms:Room",
    "Scenario": "model.scenes:Scenario",
    "__version__": "io.provenance:VERSION",
    "correct": "calls:correct",
    "from_sionna": "testbed.formats.sionna:from_sionna",
    "load": "testbed.reading:load",
    "load_result": "io.netcdf:read",
    "plot": "plotting.picture:plot",
    "reconstruct": "calls:reconstruct",
    "replay": "evaluate.studies:replay",
    "save": "files:save",
    "simulate": "api.simulation:simulate",
    "study": "evaluate.studies:study",
    "synchronize": "testbed.recordings.synchronizing:synchronize",
    "track": "testbed.tracking.following:track",
}
__all__ = [name for name in _HOMES if name != "__version__"]


def __getattr__(name: str) -> Any:
    """Import a name on first use, so that a program loads only the parts that it calls."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return resolve_name(f"{__name__}.{_HOMES[name]}")


def __dir__() -> list[str]:
    return [*_HOMES]
