"""The budget, the choice of a method, and the loop that refines an answer."""
