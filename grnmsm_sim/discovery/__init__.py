"""From a network to its basins and its relaxation time."""
