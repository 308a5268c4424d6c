"""The mean first-passage time between two sets of states."""
