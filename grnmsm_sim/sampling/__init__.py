"""The ways to simulate many cells: directly, as a weighted ensemble, or in leaps."""
