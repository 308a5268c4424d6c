"""The error that this package raises."""


class EstimationError(ValueError):
    """Data or a setting from which no model can be made. The message names the cause and the remedy."""
