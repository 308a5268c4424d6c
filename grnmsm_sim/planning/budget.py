"""The wall time that a command may take."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from ssa.errors import InputError
from ssa.parallel.cluster import Stop

DEFAULT_BUDGET = 60.0
USUAL_CORES = 2
GRACE = 4.0  # Nominal seconds that a stage which every answer needs may take, however small the budget.

# A command promises to end within 1.25 budgets and 10 s. The rest of that goes on starting up and on the report.
_OVERRUN = 0.2, 3.0  # The last analysis may overrun the budget by this part of it plus these seconds.
_REPORT = 1.0  # Seconds before that limit by which the analysis should end, to leave time for the report.
_FIRST_RATIO, _MOST_RATIO = 0.6, 1.0  # Analysis time over sampling time: the first guess, and the most to expect.


class OutOfTime(InputError):
    """The budget ended before there was anything to answer with."""

    @classmethod
    def of(cls, budget: Budget) -> OutOfTime:
        return cls(f"The budget of {budget.seconds:g} s ended before there was anything to analyze. Raise it.")


class _Compiling(event.Listener):
    """The seconds for which numba has been compiling. That happens once on a machine, and is not charged."""

    def __init__(self) -> None:
        self._ended, self._depth, self._since = 0.0, 0, 0.0

    @property
    def seconds(self) -> float:
        return self._ended + (time.monotonic() - self._since if self._depth else 0)

    def on_start(self, _: event.Event) -> None:
        if not self._depth:
            self._since = time.monotonic()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._ended, self._depth = self.seconds if self._depth == 1 else self._ended, self._depth - 1


_compiling = _Compiling()
event.register("numba:compile", _compiling)


class Budget:
    """Wall time from the start of a job. Sampling ends with it, and all else soon after."""

    def __init__(self, seconds: float, stop: Stop, cores: int = USUAL_CORES, whole: Budget | None = None) -> None:
        """`cores` are those to plan for. If this is a portion of a `whole` budget, it ends no later than that."""
        self.seconds, self._stop, self.cores, self._whole = seconds, stop, cores, whole
        self._began, self._reserved = time.monotonic() - _compiling.seconds, 0.0
        self._sampled = self._analyzed = 0.0  # Wall seconds of all rounds of sampling, and of the last analysis.

    @property
    def limit(self) -> float | None:
        """The `seconds` as JSON can hold them: None if they are infinite."""
        return self.seconds if math.isfinite(self.seconds) else None

    @property
    def spent(self) -> float:
        return time.monotonic() - _compiling.seconds - self._began

    @property
    def left(self) -> float:
        """Seconds for which sampling may still go on."""
        return max(0.0, min(self.seconds - self.spent, self.overtime - self._reserved))

    @property
    def overtime(self) -> float:
        """Seconds until the command should have ended, which is somewhat after the end of the budget."""
        own = (1 + _OVERRUN[0]) * self.seconds + _OVERRUN[1] - self.spent
        return min(own, self._whole.overtime) if self._whole else own

    @property
    def nearly_spent(self) -> bool:
        """Too little is left to be worth another round and its analysis."""
        return self.left < self.spent / 10

    @property
    def capacity(self) -> float:
        """The nominal CPU seconds to plan for, in a stage that more cores do not hasten.

        Plans never look at the clock or the workers, so that a seed repeats.
        """
        return USUAL_CORES * min(self.seconds, 1e6)

    @property
    def pooled(self) -> float:
        """The `capacity` of all the `cores`, for sampling."""
        return self.capacity * self.cores / USUAL_CORES

    @contextmanager
    def sampling(self) -> Iterator[None]:
        """A round of sampling. It ends early enough for its analysis, whose time grows with the data."""
        began = self.spent
        ratio = self._analyzed / self._sampled if self._sampled else _FIRST_RATIO
        share = 1 / (1 + min(ratio, _MOST_RATIO))
        self._reserved = min(self.overtime, 1e9) * (1 - share) + (self._analyzed + _REPORT) * share
        yield
        self._sampled += self.spent - began

    @contextmanager
    def analyzing(self) -> Iterator[None]:
        began = self.spent
        yield
        self._analyzed = self.spent - began
        self._reserved = self._analyzed + _REPORT

    @property
    def stop(self) -> Stop:
        """The signal that ends sampling."""
        return self._stop.after(self.left)

    @property
    def last_call(self) -> Stop:
        """The signal that ends even the work without which there is no answer."""
        return self._stop.after(max(self.overtime, 0.0))

    def portion(self, share: float, cores: int | None = None) -> Budget:
        """A budget of its own, from now, for a stage that plans for `share` of this one."""
        return Budget(share * self.seconds, self._stop, cores or self.cores, self)

    def part(self, share: float) -> Stop:
        """The signal that a stage has had its `share` of the time that is left."""
        return self._stop.after(share * max(self.overtime, 0.0))
