"""The search for the scene: where to look, what to try, and what to keep."""

from ...old_paths import names_of

__getattr__ = names_of(f"{__name__}.loop")
