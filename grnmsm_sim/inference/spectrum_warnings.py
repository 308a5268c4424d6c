"""Plain words for awkward spectra and partitions, shared by the exact and the sampled path."""

import numpy as np

from estimation.coarse import Partition
from estimation.linear import Floats
from estimation.spectrum import GAP, Spectrum, gaps
from grnmsm_sim.results.codes import warn
from ssa.errors import Notice

LEAST_CRISPNESS = 0.7
_LEAST_SHARE = 0.2  # Of a phenotype's cells that must take part in an oscillation. See `_carrying_share`.


def spectrum_notices(
    spectrum: Spectrum, partition: Partition, asked: int | None, *, blurred: bool = False
) -> list[Notice]:
    """`asked` is the number of macrostates that the user gave, if any.

    `blurred` says that the microstates lose an oscillator's phase sooner than the network does.
    """
    notices = []
    count, rates = partition.count, spectrum.rates
    # Sampling noise gives small eigenvalues of any phase.
    resolved = np.ones(len(rates), bool) if spectrum.lag is None else np.abs(1 + spectrum.eigenvalues) > 0.2
    ratios = gaps(rates[resolved])
    if count == 1 and asked is None:
        message = "The network has one phenotype: no process is clearly slower than the rest."
        if len(ratios) and ratios.max() > 2.3:
            best = int(ratios.argmax()) + 2
            message += f" There is a weak gap ({ratios.max():.1f}-fold); --macrostates {best} shows that division."
        notices.append(Notice("one-phenotype", message))
    elif 1 < count <= len(ratios) + 1 and ratios[count - 2] < GAP:
        message = (
            f"t{count} is only {ratios[count - 2]:.2g} times t{count + 1}, so these {count} macrostates are not all "
            "long-lived. Leave out --macrostates to use the gap."
        )
        if asked is None:
            message = (
                f"The timescales have no clear gap: at the widest, t{count} is {ratios[count - 2]:.2g} times "
                f"t{count + 1}. So the number of phenotypes, {count}, is a choice; compare others with --macrostates."
            )
        degenerate = abs(rates[count].real / rates[count - 1].real - 1) < 0.02
        if degenerate:
            message = (
                f"t{count} and t{count + 1} are degenerate, so the division into {count} macrostates is arbitrary. "
                "Ask for more or fewer with --macrostates."
            )
        notices.append(Notice("degenerate" if degenerate else "no-gap", message))
    leading = np.flatnonzero(resolved)[1 : count + 2]
    flipping = [i for i in leading if spectrum.lag and spectrum.eigenvalues[i].imag == 0 and rates[i].imag]
    turning = [i for i in leading if i not in flipping and rates[i].imag > -rates[i].real]
    turning = [i for i in turning if _carrying_share(spectrum, partition, i) >= _LEAST_SHARE]
    if turning:
        rate = rates[turning[0]]
        phase = f"its phase {'is kept for at least' if blurred else 'is forgotten in'} {-1 / rate.real:.4g}"
        notices.append(warn("oscillator", f"The network oscillates, with period {2 * np.pi / rate.imag:.4g}; {phase}."))
    elif flipping:
        message = "T(lag) has a large negative eigenvalue: something alternates every lag. Use a shorter --lag or --dt."
        notices.append(Notice("negative-eigenvalue", message))
    if partition.adjustment == "pair":
        message = f"{count - 1} macrostates would split a complex pair of eigenvalues, so {count} were used."
        notices.append(Notice("complex-pair", message))
    elif partition.adjustment == "empty":
        message = f"More than {count} macrostates would leave one empty, so {count} were used. Ask for fewer."
        notices.append(Notice("empty-macrostate", message))
    return notices


def _carrying_share(spectrum: Spectrum, partition: Partition, mode: int) -> float:
    """The part of its phenotype's cells that carries a mode: 1 on a cycle, and 1/2 in noise round a focus.

    A one-way passage with little noise has complex eigenvalues too, but few cells are on it at a time.
    """
    power = np.abs(spectrum.vectors[:, mode]) ** 2
    cells, first, second = (np.bincount(partition.assignments, spectrum.stationary * power**k) for k in range(3))
    home = first.argmax()
    return float(first[home] ** 2 / (cells[home] * second[home]))


def crispness_notices(names: tuple[str, ...], partition: Partition, stationary: Floats) -> list[Notice]:
    crispness = partition.crispness(stationary)
    if crispness.min() >= LEAST_CRISPNESS:
        return []
    message = (
        f"{names[int(crispness.argmin())]} overlaps its neighbours (mean membership {crispness.min():.2f}), so its "
        "probability and lifetime depend on where the border is drawn."
    )
    return [warn("fuzzy", message)]
