"""Recordings with their drifting clocks.

`pieces` reads one in pieces, and `steadying` passes those to `drift`, which follows the clocks
against the still room. `antennas` finds jumps in single antennas' phases, and `oscillators`
measures carrier and sampling offsets. `synchronizing` and `still` hold the calls.
"""
