"""Plain simulation: independent trajectories that wait for the switches."""
