"""The tests of an estimate, its two statuses and its error bars.

`confirm` tests each scatterer, and `anchoring` tests whether anything holds the clocks in place.
`account` and `height` ask who owns the residual. `verdict` then chooses among the `statuses`.
"""
