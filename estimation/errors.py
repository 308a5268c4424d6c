"""The error that this package raises."""


class EstimationError(ValueError):
    """Data or a setting from which no Markov model can be made.

    It is a `ValueError`. Examples are a lag longer than the trajectories, and a chain that is not strongly connected.

    Parameters
    ----------
    *args : str
        The message, which names the cause and the remedy.
    """
