"""Node phases and clocks, from direct paths and from echoes."""
