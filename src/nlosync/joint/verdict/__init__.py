"""The tests of an estimate, its two statuses and its error bars."""

from ...old_paths import names_of

__getattr__ = names_of(f"{__name__}.verdict")
