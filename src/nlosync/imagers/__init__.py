"""What plugs into the paper's loop in place of OG-AMP, and the way from a capture to that loop."""
