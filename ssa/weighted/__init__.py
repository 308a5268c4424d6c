"""Weighted ensemble in memory: walkers, their bins, and one iteration."""
