"""Walls: planes that mirror the radios, and are fitted together with everything else.

`planes` holds their unknowns, and `reflections` the paths that they cause, which the fit's channel
adds to its direct paths and its legs. `scan` is their matched filter. `starts` sets the first
clocks, and `search` has the moves. `verdict` tests each wall, and says what is known of it.
"""
