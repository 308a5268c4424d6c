"""Weighted ensemble: walkers that are split and merged, to see switches too rare to wait for.

An ensemble at steady state is prepared (`preparation`) in three stages, and then run as independent replicas
(`sampler`):

1. `basin_map` places a core in each basin of the pilot run, and first bins along the lines between them.
2. `exploration` pushes walkers along those lines until they have reached the other basins.
3. `training` makes short runs. After each, `learning` fits better bins, and `step` a better time between resamplings.

`treated` is separate: its ensembles follow a treatment from start to end, and need no training.

The words used here:

core
    The region around a basin's centre in which a walker counts as having arrived.
origin
    The basin whose core a walker last visited. Each origin has bins of its own. One more origin, the last, marks the
    walkers that have reached the target of `rate`.
route
    An ordered pair of origins, between which walkers switch directly.
cell, level
    An origin's states are divided into Voronoi cells, and each cell into levels of the chance to switch. A bin is one
    level of one cell.
e-fold
    A factor of e in the chance to switch. The height of a barrier is the number of them from the basin to the top.
relevance
    A route's flux over that of the best way between the same two origins, from 0 to 1.
"""
