"""Markov chains whose answers are known."""

import numpy as np
from scipy import sparse

from estimation.chain import Chain


def scan(up, down):
    """A birth-death chain: `up[i]` leads from state i to i+1, and `down[i]` back."""
    return Chain.from_generator(sparse.diags_array([np.asarray(up, float), np.asarray(down, float)], offsets=[1, -1]))


def ladder_law(up, down):
    logs = np.concatenate([[0], np.cumsum(np.log(up) - np.log(down))])
    return np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()


def ladder_time(up, down, start, end):
    """The mean passage time up a ladder, as a sum of positive terms."""
    law = ladder_law(up, down)
    return (law.cumsum()[:-1] / (law[:-1] * up))[start:end].sum()


def wells(*barriers, steps=40):
    """The rates of a ladder with wells of one depth, 2·`steps` apart, between barriers of these heights."""
    slopes = np.concatenate([np.repeat([height, -height], steps) / steps for height in barriers])
    return np.exp(-slopes / 2), np.exp(slopes / 2)


def blocks(coupling, size=8, seed=0):
    """A reversible transition matrix of three blocks, weakly coupled."""
    rng = np.random.default_rng(seed)
    weights = rng.random((3 * size, 3 * size)) * (np.kron(np.eye(3), np.ones((size, size))) + coupling)
    weights += weights.T
    return weights / weights.sum(axis=1, keepdims=True)


def circulating_blocks(leak=0.01, size=8, seed=0):
    """A transition matrix of three blocks, each of which leads only to the next."""
    rng = np.random.default_rng(seed)
    pattern = np.kron(np.eye(3) + leak * np.roll(np.eye(3), 1, axis=1), np.ones((size, size)))
    weights = rng.random(pattern.shape) * pattern
    return weights / weights.sum(axis=1, keepdims=True)
