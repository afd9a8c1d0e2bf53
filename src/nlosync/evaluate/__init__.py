"""Scoring estimates against the truth, and running many trials.

`contenders` has the methods with their tuned settings, `bench` makes one trial of them, and
`trials` repeats it. `metrics`, `beamforming` and `tracks` have the scores, and `bounds` their
limits.
"""
