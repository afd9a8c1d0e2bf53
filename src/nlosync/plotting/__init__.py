"""Pictures of scenes, and the look that all figures share."""
