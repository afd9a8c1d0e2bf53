"""Scatterers from channel estimates."""
