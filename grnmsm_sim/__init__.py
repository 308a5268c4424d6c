"""Phenotypes, lifetimes and switching paths of stochastic gene networks."""
