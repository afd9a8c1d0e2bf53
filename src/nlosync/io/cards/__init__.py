"""The logs of WiFi cards."""

from ...old_paths import names_of

__getattr__ = names_of(f"{__name__}.log")
