"""Propagation, clocks, scenes and the operators built from them."""
