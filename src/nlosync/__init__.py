"""Joint imaging and synchronization of distributed radios, from their channel estimates."""

from typing import TYPE_CHECKING, Any

from .imaging.prior import Prior
from .io.files import load, save
from .io.netcdf import read as load_result
from .io.provenance import VERSION
from .io.sionna import from_sionna
from .model.rooms import Room
from .model.scenes import Scenario
from .reconstruction import correct, reconstruct
from .simulation import simulate

if TYPE_CHECKING:
    from .plotting.scene import plot

__version__ = VERSION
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
]


def __getattr__(name: str) -> Any:
    """`plot` is imported on first use: Matplotlib takes longer to load than a scene to image."""
    if name == "plot":
        from .plotting.scene import plot

        return plot
    raise AttributeError(f"module 'nlosync' has no attribute {name!r}")
