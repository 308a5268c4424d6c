"""Reading and writing models, and reading trajectories. A format's library is imported only when it is needed."""

from grnmsm_sim.formats.gridding import Imported
from grnmsm_sim.formats.models import read_model, read_model_text
from grnmsm_sim.formats.trajectories import read_trajectories
from grnmsm_sim.formats.writing import to_antimony, to_sbml, write_model

__all__ = ["Imported", "read_model", "read_model_text", "read_trajectories", "to_antimony", "to_sbml", "write_model"]
