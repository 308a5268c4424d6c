"""What the kernels are held against: the plain direct method, a small master equation, and a test of fit."""

import numpy as np
from scipy import sparse, stats
from scipy.sparse.linalg import expm_multiply


def direct_method(network, duration, trajectories, seed):
    """The states after `duration`, by Gillespie's method as a textbook gives it."""
    random = np.random.default_rng(seed)
    states = np.tile(network.initial_state, (trajectories, 1))
    times = np.zeros(trajectories)
    running = np.arange(trajectories)
    while len(running):
        sums = network.propensities(states[running]).cumsum(axis=1)
        with np.errstate(divide="ignore"):
            times[running] += random.exponential(size=len(running)) / sums[:, -1]
        fires = times[running] < duration
        running, sums = running[fires], sums[fires]
        chosen = (sums <= random.random((len(running), 1)) * sums[:, -1:]).sum(axis=1)
        states[running] += network.stoichiometry[chosen]
    return states


def master_equation(network, duration, max_count):
    """(states, probabilities) after `duration`. Fails if more than 1e-7 leaks past `max_count`."""
    index = {tuple(network.initial_state.tolist()): 0}
    layer, rows, columns, rates = list(index), [], [], []
    while layer:
        found = []
        for state, propensities in zip(layer, network.propensities(layer), strict=True):
            for reaction in np.flatnonzero(propensities):
                target = tuple((state + network.stoichiometry[reaction]).tolist())
                if target not in index and max(target) <= max_count:
                    index[target] = len(index)
                    found.append(target)
                for row, sign in ((index[state], -1), (index.get(target), 1)):
                    if row is not None:
                        rows.append(row)
                        columns.append(index[state])
                        rates.append(sign * propensities[reaction])
        layer = found
    generator = sparse.csc_array((rates, (rows, columns)), shape=(len(index), len(index)))
    probabilities = expm_multiply(generator * duration, np.eye(1, len(index))[0])
    assert probabilities.sum() > 1 - 1e-7
    return np.array(list(index)), probabilities


def fit(sample, values, probabilities):
    """The p-value of Pearson's test that `sample` has this law. Rare values are pooled; an impossible one gives 0."""
    values, sample = (np.reshape(array, (len(array), -1)) for array in (values, sample))
    _, labels = np.unique(np.concatenate([values, sample]), axis=0, return_inverse=True)
    if not np.isin(labels[len(values) :], labels[: len(values)]).all():
        return 0.0
    observed = np.bincount(labels[len(values) :], minlength=len(values))[labels[: len(values)]]
    expected = np.asarray(probabilities) * len(sample) / np.sum(probabilities)
    rare = expected < 10
    rare[np.where(rare, np.inf, expected).argmin()] = True
    return stats.chisquare(*(np.append(counts[~rare], counts[rare].sum()) for counts in (observed, expected))).pvalue
