"""The compiled loops behind `ssa.simulator.Simulator`. docs/kernels.md explains them."""
