"""Weighted ensemble: walkers that are split and merged, to see switches too rare to wait for."""
