"""What several parts share: geometry, propagation, clocks, observations and scenes."""
