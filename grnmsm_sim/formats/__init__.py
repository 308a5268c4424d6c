"""Reading and writing models, and reading trajectories. A format's library is imported only when it is needed."""

from grnmsm_sim.formats.models import read_model, read_model_text

__all__ = ["read_model", "read_model_text"]
