"""What StochKit files are refused for. test_loading.py has what they mean."""

import pytest

from grnmsm_sim.models.readers.detection import read_model_text
from ssa.errors import InputError
from ssa.model.expression import symbols
from support.model_files import STOCHKIT


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("</Model>", "<EventsList><Event><Id>pulse</Id></Event></EventsList></Model>", r"events \('pulse'\)"),
        (">4<", ">5<", "4 are listed"),
        ("customized", "michaelis", "type 'michaelis'"),
        ('id="free"', 'id="fre"', "Did you mean 'free'"),
        ('stoichiometry="2"', 'stoichiometry="1.5"', "whole number"),
        ("<Rate>k</Rate>", "", "'decay'.*no <Rate>"),
        ("<Id>h</Id>", "<Id>a</Id>", "twice"),
    ],
)
def test_refusals(old, new, message):
    with pytest.raises(InputError, match=message):
        read_model_text(STOCHKIT.replace(old, new))


def test_a_law_may_read_the_time():
    network = read_model_text(STOCHKIT.replace("g*free", "g*t"))
    assert network.clock in set().union(*map(symbols, network.laws))
