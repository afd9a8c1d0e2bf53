"""Beyond the paper: positions, amplitudes and node errors fitted together, off any grid.

`method` tries the starts and chooses the echo model. Each start is grown into a scene by `search`,
which fits with `fit`, and is then judged by `verdict`.
"""
