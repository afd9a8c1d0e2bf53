"""Joint imaging and synchronization of distributed radios, from their channel estimates."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from . import old_paths

if TYPE_CHECKING:
    from .api.following import track as track
    from .api.reconstruction import correct as correct
    from .api.reconstruction import reconstruct as reconstruct
    from .api.recording import synchronize as synchronize
    from .api.simulation import simulate as simulate
    from .io.cards.merging import CardLogs as CardLogs
    from .io.formats.netcdf import read as load_result  # noqa: F401
    from .io.formats.sionna import from_sionna as from_sionna
    from .io.reading import load as load
    from .io.writing import save as save
    from .model.rooms import Room as Room
    from .model.scenes import Scenario as Scenario
    from .paper.prior import Prior as Prior
    from .plotting.scene import plot as plot

_HOMES = {
    "CardLogs": "io.cards.merging:CardLogs",
    "Prior": "paper.prior:Prior",
    "Room": "model.rooms:Room",
    "Scenario": "model.scenes:Scenario",
    "VERSION": "io.provenance:VERSION",
    "__version__": "io.provenance:VERSION",
    "correct": "api.reconstruction:correct",
    "from_sionna": "io.formats.sionna:from_sionna",
    "load": "io.reading:load",
    "load_result": "io.formats.netcdf:read",
    "plot": "plotting.scene:plot",
    "reconstruct": "api.reconstruction:reconstruct",
    "save": "io.writing:save",
    "simulate": "api.simulation:simulate",
    "synchronize": "api.recording:synchronize",
    "track": "api.following:track",
}
__all__ = [name for name in _HOMES if "version" not in name.lower()]
old_paths.install()


def __getattr__(name: str) -> Any:
    """Import a name on first use, so that a program loads only the parts that it calls."""
    if name in _HOMES:
        return resolve_name(f"{__name__}.{_HOMES[name]}")
    return old_paths.submodule(__name__, name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
