"""`python -m grnmsm_sim` is the command line."""

import sys

from grnmsm_sim.cli import program

sys.exit(program())
