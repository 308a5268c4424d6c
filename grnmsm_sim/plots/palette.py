"""One colour for each macrostate, in every figure and table."""

# Okabe and Ito's colours, then Paul Tol's: both sets are made for colour-blind readers.
_COLOURS = (
    *("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#332288", "#999933"),
    *("#882255", "#44aa99", "#ee8866", "#117733", "#aa4499", "#663333", "#bbcc33", "#555555"),
)


def colours(count: int) -> list[str]:
    """In the order of the macrostates. Beyond 16 they repeat, and the labels tell them apart."""
    return [_COLOURS[index % len(_COLOURS)] for index in range(count)]
