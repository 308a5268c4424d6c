"""The documented path of `Cluster`."""

from ssa.parallel.cluster import Cluster as Cluster
