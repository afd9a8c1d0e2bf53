"""Beyond the paper: positions, amplitudes and node errors fitted together, off any grid."""
