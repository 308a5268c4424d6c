"""The answer in plain words, and numbers as a reader wants them."""

import math

from estimation.uncertainty import Estimate, telling_digits
from grnmsm_sim.results.fates import Fates
from grnmsm_sim.results.result import Result
from grnmsm_sim.results.screen import Screen
from grnmsm_sim.views.plots.style import number, percent

_LISTED = 4


def quote(estimate: Estimate, reliable: bool, *, share: bool = False) -> tuple[str, str]:
    """An estimate as two texts: its value, and its interval.

    If the estimate is unreliable or has an open end, the first text gives only bounds. The second is then empty, as it
    is for an exact number. With `share` the numbers are percentages.
    """
    show, (value, low, high) = percent if share else number, (estimate.value, estimate.low, estimate.high)
    if low == high:
        return show(value, telling_digits(value, 4) if reliable else 2), ""
    open_above = not high < (1 if share else math.inf)
    if not low > 0:
        return "unknown" if open_above else f"under {show(high, 2)}", ""
    if open_above:
        return f"over {show(low, 2)}", ""
    if share and "%" not in show(low):  # One notation for all three numbers.
        show = number
    digits = next((digits for digits in (3, 4, 5) if show(low, digits) != show(high, digits)), 6)
    digits = telling_digits(value, digits)
    interval = f"{show(low, digits)} to {show(high, digits)}"
    return (show(value, digits), interval) if reliable else (interval, "")


def _is_unknown(time: Estimate) -> bool:
    """Whether `quote` has neither a value nor a bound to give."""
    return math.isnan(time.value) if time.low == time.high else not (time.low > 0 or time.high < math.inf)


def title(result: Result) -> str:
    name, count = "Trajectories" if result.network is None else result.network.name, len(result.names)
    return f"{name}: {count} phenotype{'s' * (count != 1)}"


def answer(result: Result) -> str:
    """A few sentences for someone who reads nothing else."""
    states, unit = sorted(result.macrostates, key=lambda state: -state.probability.value), result.time_unit
    opening = "The network has" if result.reliable else "This analysis found"

    def time(estimate: Estimate) -> str:
        return "an unknown time" if _is_unknown(estimate) else f"{quote(estimate, result.reliable)[0]} {unit}"

    if len(states) == 1:
        text = f"{opening} one phenotype, with no long-lived states to switch between."
        if result.timescales and math.isfinite(result.timescales[0].value):
            text += f" Its slowest fluctuations fade in {time(result.timescales[0])}."
        return text
    shares = [f"{s.name} ({quote(s.probability, result.reliable, share=True)[0]})" for s in states[:_LISTED]]
    shares += [f"{len(states) - _LISTED} more"] * (len(states) > _LISTED)
    text, listed = f"{opening} {len(states)} long-lived phenotypes.", f"{', '.join(shares[:-1])} and {shares[-1]}"
    shortest, *_, longest = sorted(states, key=lambda state: state.lifetime.value)
    if math.isinf(longest.lifetime.low):
        lasting = " or ".join(state.name for state in states if math.isinf(state.lifetime.low))
        return f"{text} Cells end up divided between {listed}. Once it has reached {lasting}, it never leaves."
    text += f" In the long run a cell divides its time between {listed}."
    return (
        f"{text} On average it stays in {longest.name} for {time(longest.lifetime)} before it switches, "
        f"and in {shortest.name} for {time(shortest.lifetime)}."
    )


def verdict(result: Result | Fates | Screen) -> tuple[str, str]:
    """Whether to trust the answer: a headline, and what it means."""
    if isinstance(result, Screen):
        good = "Every time and every bound below can be quoted."
        bad = "Quote only the rows that are marked reliable. Below is why."
    elif result.method == "exact":
        good = "These numbers come from the master equation itself, with no sampling error."
        bad = "Do not quote these numbers until the warnings below are dealt with."
    else:
        good = "The sampling passed its checks, so the values and their 95% intervals can be quoted."
        bad = "Only ranges are shown, and even they may be wrong. Below is why, and what to do."
    return ("Reliable.", good) if result.reliable else ("Not reliable.", bad)
