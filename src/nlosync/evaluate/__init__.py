"""Scoring estimates against the truth, and running many trials.

`studies` has the calls. `contenders` sets any method up, `bench` makes one trial of them all, and
`trials` repeats that over a grid. `metrics`, `beamforming` and `tracks` have the scores, `bounds`
has their limits, and `summaries` has what many trials come to.
"""
