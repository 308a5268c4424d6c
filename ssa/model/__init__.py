"""A reaction network as data: its formulas, its events, and what follows from its structure."""
