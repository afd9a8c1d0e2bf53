"""The radios' clocks and calibration, for the joint method and the tracker alike."""
