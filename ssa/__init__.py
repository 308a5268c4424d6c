"""Makes trajectories of stochastic reaction networks. Knows nothing of Markov models."""
