"""Every warning: the check that it belongs to, how grave it is, and its usual remedy.

docs/warnings.md explains each, and a test holds that page to this table.
"""

import traceback
from dataclasses import dataclass
from enum import Enum, StrEnum

from ssa.errors import Message, Notice


class Check(StrEnum):
    """What must be shown of an answer before it is reliable."""

    MODEL = "model"  # The network that was analyzed is the one that was written.
    BASINS = "basins"  # They were searched for, and the answer accounts for each that was found.
    STEADY_STATE = "steady state"  # There is one, and the network reaches it.
    DATA = "data"  # The frames span many relaxation times, and hardly any were dropped.
    CROSSINGS = "crossings"  # Every switch, passage or fate was seen often enough.
    MARKOV = "markov"  # The timescales do not depend on the lag, or on where the trajectories began.
    FLUX = "flux"  # A weighted ensemble has settled, and its weight crosses evenly by every route.
    INTERVALS = "intervals"  # They rest on enough independent data, and are narrow enough to be believed.
    MACROSTATES = "macrostates"  # They are distinct, and none is left out.
    APPROXIMATION = "approximation"  # The error of leaping, or of reducing fast reactions, was measured.
    BOX = "box"  # The walls of an enumerated state space do not change the answer.
    SOURCE = "source"  # The law that the cells start from is known.
    DERIVATIVES = "derivatives"  # They were found, and obey the sum rule.
    RANKING = "ranking"  # Each change of a screen was measured, or is known to lose.


class Severity(Enum):
    FAILS = "fails"
    MAY_FAIL = "may fail"  # It fails unless whoever found it passes it on as a remark.
    NOT_RUN = "not run"  # It says why its check could not be made.
    REMARK = "remark"


@dataclass(frozen=True)
class Code:
    check: Check | None
    remedy: str
    severity: Severity = Severity.FAILS


def _remark(remedy: str = "") -> Code:
    return Code(None, remedy, Severity.REMARK)


GO_ON = "Continue with --resume and a larger --budget"
_MAY_FAIL, _NOT_RUN = Severity.MAY_FAIL, Severity.NOT_RUN

CODES = {
    "changed-model": Code(Check.MODEL, "Do what the message says, which is often to give --system-size."),
    "basins-not-searched": Code(Check.BASINS, "Raise --budget.", _NOT_RUN),
    "lost-basin": Code(Check.BASINS, "Use --sampler we, or name the species that switch with --observe."),
    "unvisited-basin": Code(Check.BASINS, "Use `grnmsm run`."),
    "basin-outside-box": Code(Check.BASINS, "Raise --max-count, or leave it out."),
    "absorbing": Code(Check.STEADY_STATE, "For the time it takes to get there use `grnmsm rate`.", _MAY_FAIL),
    "not-settled": Code(Check.STEADY_STATE, "Check that every species is lost somehow."),
    "unbounded": Code(Check.STEADY_STATE, "Check that something removes it."),
    "too-little-data": Code(Check.DATA, "Sample for longer."),
    "dropped-weight": Code(Check.DATA, "The trajectories may still be relaxing: sample for longer."),
    "not-connected": Code(Check.CROSSINGS, f"{GO_ON}, or use --sampler we."),
    "few-crossings": Code(Check.CROSSINGS, f"{GO_ON}, or use --sampler we."),
    "few-passages": Code(Check.CROSSINGS, "Raise --budget, or use --sampler we."),
    "unseen-trap": Code(Check.BASINS, "Use --sampler exact or --sampler we, or widen --to to hold that state."),
    "not-exponential": Code(Check.CROSSINGS, "Raise --budget."),
    "short-trajectories": Code(Check.MARKOV, "Make each at least 12 lags long, or use a shorter --lag."),
    "lag-drift": Code(Check.MARKOV, "Use more --microstates."),
    "coarse-microstates": Code(Check.MARKOV, "Use more --microstates."),
    "start-memory": Code(Check.MARKOV, "Make each trajectory longer."),
    "unmixed-background": Code(
        Check.MARKOV, "Observe it too if it has few levels, or else hold it fixed at each level of interest."
    ),
    "not-steady": Code(Check.FLUX, f"{GO_ON}."),
    "uneven-flux": Code(
        Check.FLUX, "Start again with more --walkers or a larger --budget, or give a progress coordinate with --bins."
    ),
    "routes-not-checked": Code(Check.FLUX, "Start again with a larger --budget.", _NOT_RUN),
    "few-groups": Code(Check.INTERVALS, "Sample more trajectories or replicas."),
    "wide-interval": Code(Check.INTERVALS, f"{GO_ON}."),
    "fuzzy": Code(Check.MACROSTATES, "Try fewer --macrostates."),
    "degenerate": Code(Check.MACROSTATES, "Ask for more or fewer with --macrostates.", _MAY_FAIL),
    "gap-not-reached": Code(Check.MACROSTATES, "Give --macrostates, or analyze a part of the network.", _NOT_RUN),
    "many-classes": Code(Check.MACROSTATES, "Use `grnmsm simulate` for the whole distribution.", _MAY_FAIL),
    "uncertain-phenotypes": Code(
        Check.MACROSTATES,
        "Raise --budget, give --macrostates, or name the fate by a condition, with `grnmsm rate --to COND --within T`.",
    ),
    "leaped": Code(Check.APPROXIMATION, "For an exact answer use fewer molecules, or a far larger --budget."),
    "unmeasured-reduction": Code(Check.APPROXIMATION, f"{GO_ON}, or sample exactly with --no-reduce."),
    "truncation": Code(Check.BOX, "Raise --max-count or leave it out.", _MAY_FAIL),
    "start-outside-box": Code(Check.BOX, "If the outcome depends on it, raise --max-count.", _MAY_FAIL),
    "uncertain-source": Code(Check.SOURCE, "Make --from the body of one phenotype."),
    "sum-rule": Code(Check.DERIVATIVES, "Sample with a larger --budget, or use `grnmsm sweep`."),
    "wide-sensitivities": Code(Check.DERIVATIVES, "Sample with a larger --budget, or use `grnmsm sweep`."),
    "no-fit": Code(Check.DERIVATIVES, "Raise --budget if it is small, or use `grnmsm sweep`."),
    "out-of-time": Code(Check.DERIVATIVES, "Raise --budget.", _NOT_RUN),
    "not-differentiable": Code(Check.DERIVATIVES, "The other warnings say why.", _MAY_FAIL),
    "undecided": Code(Check.RANKING, "Raise --budget."),
    "not-measured": Code(Check.RANKING, "Raise --budget; with --out, --resume keeps what is done.", _NOT_RUN),
    "not-checked": Code(None, "This is a fault of grnmsm-sim. Please report it.", _NOT_RUN),
    "internal-error": _remark("This is a fault of grnmsm-sim. Please report it, with this traceback."),
    # Of a steady state.
    "one-phenotype": _remark(),
    "oscillator": _remark("The phases of a cycle are not phenotypes; --macrostates 3 shows them."),
    "no-gap": _remark("Compare other numbers with --macrostates."),
    "complex-pair": _remark(),
    "empty-macrostate": _remark("Ask for fewer."),
    "negative-eigenvalue": _remark("Use a shorter --lag or --dt."),
    "no-feedback": _remark(),
    "slow-background": _remark(),
    "disconnected": _remark(),
    "transient-start": _remark(),
    "one-state": _remark(),
    "unexplored": _remark("`grnmsm run MODEL` looks for them."),
    # Of how it was sampled.
    "weighted-ensemble": _remark(),
    "reduced": _remark("--no-reduce forbids this."),
    "many-molecules": _remark(),
    "costly-model": _remark("Raise --budget, or use fewer molecules."),
    "precision-not-reached": _remark(f"{GO_ON}."),
    "few-workers": _remark("Give --cores."),
    "arrival-at-frames": _remark(),
    "unfinished-store": _remark("Continue it with --resume."),
    "no-sensitivities": _remark("Try `grnmsm sensitivity` on the result."),
    "not-saved": _remark("Give --out."),
    # Of treatments.
    "only-bounded": _remark("Quote its interval, not its value."),
    "between-phenotypes": _remark("A longer --time lets them settle."),
    "no-phenotype": _remark("For those, use `grnmsm rate --to COND --within T`."),
    "cells-differ": _remark(),
    "met-at-start": _remark("If they should not, change the start or --to."),
    "after-treatment": _remark(),
    "true-at-start": _remark(),
    "not-followed": _remark(),
    "rounded-event": _remark(),
    # Of sensitivities and screens.
    "equal-timescales": _remark("Go by the lifetimes."),
    "beyond-first-order": _remark("Measure the ends with `grnmsm sweep`."),
    "no-derivative": _remark(),
    "zero-parameter": _remark(),
    "nothing-to-control": _remark("`grnmsm sweep` shows how its relaxation changes."),
    "start-removed": _remark(),
    "target-removed": _remark(),
    "unperturbed-start": _remark(),
    # Of reading a model.
    "moles-as-counts": _remark("If the numbers are not counts, give --cell-volume or --system-size."),
    "cell-volume": _remark("If the file's units are only an editor's defaults, give --system-size."),
    "scaled-units": _remark("If that number is wrong, give --system-size."),
    "rounded-count": _remark("Set it, or give --system-size."),
    "default-count": _remark("Give one."),
    "default-size": _remark("Give one."),
    "nothing-fires": _remark("Set the initial counts, often of the genes."),
    "unused-setting": _remark("Find the one that the rates read with `grnmsm info`."),
    "unused-modifier": _remark("Check the law."),
    "split-reversible": _remark("If it runs one way, write `max(0, LAW)`."),
    "kept-one-way": _remark("If it is a net rate, write both directions."),
    "negative-rate": _remark("Write each direction with a rate that is never negative."),
    "may-go-negative": _remark("Write n(n-1) for n², or give --system-size."),
    "dummy-source": _remark("If it should run out, put it in the law."),
    "dropped-output": _remark(),
    "ignored-constraint": _remark(),
    "renamed": _remark("Use the new name."),
    "repeated-value": _remark("Remove the others."),
    "several-models": _remark("Mark one like `model *name()`."),
    "ignored-actions": _remark("Use --set, or move the value into the blocks."),
    "truncated-network": _remark("Raise `max_iter`, or bound the network with `max_stoich`."),
    # Of reading a table.
    "no-times": _remark("Give --dt."),
    "guessed-time": _remark("Give --time-column."),
    "time-in-seconds": _remark("For another unit, give plain numbers."),
    "event-times": _remark("Give --dt for another spacing."),
    "extra-rows": _remark(),
    "time-gaps": _remark("Look for the rows."),
    "stacked-runs": _remark("Add a column `trajectory`."),
    "concentration-columns": _remark("Unless the volume is 1, save amounts."),
    "skipped-column": _remark("If it tells runs apart, give --run-column."),
    "skipped-files": _remark("List the files."),
    "several-sheets": _remark("Save the ones to read as files of their own."),
    "guessed-encoding": _remark("If they are garbled, save as UTF-8."),
}


def warn(code: str, cause: str, remedy: str | None = None) -> Notice:
    """A warning, by default with the usual remedy of its code."""
    return Notice(code, Message(cause, CODES[code].remedy if remedy is None else remedy))


def check_of(notice: Notice) -> Check | None:
    """The check that a warning bears on. A remark has none, nor has a code of the user's own."""
    return CODES[notice.code].check if notice.code in CODES else None


def internal_error(error: Exception) -> Notice:
    """For an unexpected exception that must not cost the rest of a command's work."""
    return warn("internal-error", "".join(traceback.format_exception(error)))
