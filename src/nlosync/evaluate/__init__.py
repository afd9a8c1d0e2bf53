"""Scoring estimates against the truth, and running many trials."""
