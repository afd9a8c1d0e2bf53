"""Beyond the paper: what moves in a recording, found in position and velocity together."""
