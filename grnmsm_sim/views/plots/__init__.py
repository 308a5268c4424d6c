"""The figures of a result, as in `result.plot.landscape()`."""

from grnmsm_sim.views.plots.motion import MotionPlots
from grnmsm_sim.views.plots.phenotypes import PhenotypePlots
from grnmsm_sim.views.plots.surfaces import SurfacePlots
from grnmsm_sim.views.plots.validation import ValidationPlots


class Plots(SurfacePlots, PhenotypePlots, ValidationPlots, MotionPlots):
    """The figures of a result, as in `result.plot.landscape()`.

    Each method draws on `ax`, or else on a new pyplot figure, and returns the axes. A figure that a result cannot have,
    such as pathways with one phenotype, raises `InputError`.

    Parameters
    ----------
    result : Result
        The result to draw.

    Attributes
    ----------
    colours : list of str
        The colour of each macrostate, which is the same in every figure.
    """
