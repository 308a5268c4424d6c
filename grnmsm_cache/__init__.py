"""The disk cache of compiled code, which `ssa` and `estimation` share. Its failures cost time and nothing else."""
