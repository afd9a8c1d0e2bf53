"""The model of the channel, and its fit for a given number of scatterers.

`capture` prepares the data and subtracts a background. `channel` predicts the data, and
`information` has the derivatives. A `fit` holds one estimate, which `levenberg_marquardt` improves.
`learning` and `calibrate` decide what to assume of the radios, while `noise`, `goodness` and
`cross_validation` say how well the estimate fits. `echo_model` lists what differs between
`in_phase` and `in_power`, and `work` counts what a search has cost.
"""
