"""Which species only follow, and which a phenotype is named by."""

import pytest

import grnmsm_sim as gm
from ssa.model.influence import followers, regulators

TOGGLE = "=> a; 1 + 60/(1 + (b/16)^2); => b; 1 + 60/(1 + (a/16)^2); a => ; a; b => ; b; a = 60; b = 1\n"


def names(network, columns):
    return {network.species[column] for column in columns}


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("", set()),
        ("=> g; a; g => ; g/100; g = 0", {"g"}),
        ("=> m; a; m => ; m; => dark; m; dark => g; dark; g => ; g^2; m = 0; dark = 0; g = 0", {"m", "dark", "g"}),
        ("=> g; a/(1 + g); g => ; g; g = 0", {"g"}),
        ("=> g; a/10 + 50*g^2/(400 + g^2); g => ; g; g = 0", set()),  # A switch of its own, downstream.
        ("=> g; 5; g => ; 30*g/(1 + g + g^2/20) + g/50; g = 0", set()),  # So is a loss that slows as g rises.
        ("=> g; a; g + b => ; g*b/100; g = 0", set()),  # It takes b with it.
    ],
)
def test_followers_feed_nothing_back_and_hold_no_state(more, expected):
    network = gm.load(TOGGLE + more)
    assert names(network, followers(network)) == expected


def test_without_feedback_every_protein_counts():
    assert followers(gm.load("=> m; 2; m => ; m; => p; m; p => ; p/100; m = 0; p = 0")) == ()


@pytest.mark.parametrize(
    "text",
    [
        "=> ma; 9/(1 + B^2); => mb; 9/(1 + A^2); => A; 5*ma; => B; 5*mb; ma => ; ma; mb => ; mb; A => ; A; B => ; B\n"
        "ma = 0; mb = 0; A = 0; B = 0",
        "=> A; 9/(1 + B2); => B; 9/(1 + A2); 2 A => A2; A*(A-1); A2 => 2 A; A2; 2 B => B2; B*(B-1); B2 => 2 B; B2\n"
        "A => ; A; B => ; B; => g; A; g => ; g; A = 0; B = 0; A2 = 0; B2 = 0; g = 0",
    ],
)
def test_regulators_are_no_mrnas_complexes_or_reporters(text):
    network = gm.load(text)
    assert names(network, regulators(network)) == {"A", "B"}
