"""Makes Markov models from arrays and sparse matrices. Knows no chemistry."""
