"""The phenotypes of a network at steady state, and their kinetics."""
