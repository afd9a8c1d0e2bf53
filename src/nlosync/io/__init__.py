"""What a measurement must hold, and our own file format."""
