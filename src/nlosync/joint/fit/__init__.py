"""The model of the channel, and its fit for a given number of scatterers."""

from ...old_paths import names_of

__getattr__ = names_of(f"{__name__}.fit")
