"""The share of treated cells in each outcome, over time."""
