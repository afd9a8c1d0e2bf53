"""What moves in a recording, found in position and velocity together.

`following` is the call. `tracker` cuts time into blocks, and `spectra` makes a range-Doppler map
for each of the `pairs`. For each of the `targets`, `search` finds the path through the `states`
with the most `evidence`, `smoother` and `focus` refine it, and `rivals` widens its error bars.
`stitching` joins the blocks, `readings` tests the sign and the receivers' order, and
`verdict` chooses the status.
"""
