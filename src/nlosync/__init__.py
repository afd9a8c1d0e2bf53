"""Joint imaging and synchronization of distributed radios, from their channel estimates."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .following import track
    from .imaging.prior import Prior
    from .io.files import load, save
    from .io.netcdf import read as load_result
    from .io.sionna import from_sionna
    from .model.rooms import Room
    from .model.scenes import Scenario
    from .plotting.scene import plot
    from .reconstruction import correct, reconstruct
    from .recording import synchronize
    from .simulation import simulate

__all__ = [
    "Prior",
    "Room",
    "Scenario",
    "correct",
    "from_sionna",
    "load",
    "load_result",
    "plot",
    "reconstruct",
    "save",
    "simulate",
    "synchronize",
    "track",
]
_HOMES = {
    "Prior": "imaging.prior:Prior",
    "Room": "model.rooms:Room",
    "Scenario": "model.scenes:Scenario",
    "VERSION": "io.provenance:VERSION",
    "__version__": "io.provenance:VERSION",
    "correct": "reconstruction:correct",
    "from_sionna": "io.sionna:from_sionna",
    "load": "io.files:load",
    "load_result": "io.netcdf:read",
    "plot": "plotting.scene:plot",
    "reconstruct": "reconstruction:reconstruct",
    "save": "io.files:save",
    "simulate": "simulation:simulate",
    "synchronize": "recording:synchronize",
    "track": "following:track",
}


def __getattr__(name: str) -> Any:
    """All is imported on first use, so that the command can be stopped while it starts."""
    if name in _HOMES:
        return resolve_name(f"{__name__}.{_HOMES[name]}")
    # `import nlosync` is enough to reach the modules that its functions are made of.
    for function in ("load", "reconstruct", "simulate") if not name.startswith("_") else ():
        __getattr__(function)
    if name in globals():
        return globals()[name]
    raise AttributeError(f"module 'nlosync' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
