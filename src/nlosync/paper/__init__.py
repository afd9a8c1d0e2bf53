"""The paper, arXiv:2603.13981, with a file for each of its sections."""
