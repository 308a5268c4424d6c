"""Runs independent tasks with dask: on threads of this process, or on a dask.distributed cluster."""

from __future__ import annotations

import math
import time
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

from ssa.errors import InputError

if TYPE_CHECKING:
    from ssa.parallel.remote import Remote

T = TypeVar("T")

_cancelled: set[str] = set()


@dataclass(frozen=True)
class Stop:
    """Tells a task to give up: at the clock time `deadline`, or once its cluster in this process is interrupted."""

    deadline: float = math.inf
    token: str = ""

    def __call__(self) -> bool:
        return time.time() >= self.deadline or self.token in _cancelled

    @property
    def seconds_left(self) -> float:
        return max(0.0, self.deadline - time.time())

    def after(self, seconds: float) -> Stop:
        """The same, but `seconds` from now at the latest."""
        return Stop(min(self.deadline, time.time() + seconds), self.token)


class Cluster:
    """A context manager. `scheduler` is the address of a dask.distributed scheduler, or a client of one."""

    def __init__(self, workers: int | None = None, scheduler: Any = None) -> None:
        if workers is not None and (workers < 1 or workers != int(workers)):
            raise InputError(f"The number of workers is {workers}. Give a whole number, at least 1.")
        self._workers, self._scheduler = workers, scheduler
        self._remote: Remote | None = None
        self._exits = ExitStack()
        self.stop = Stop(token=uuid.uuid4().hex)

    def __enter__(self) -> Cluster:
        import scipy.linalg  # noqa: F401  (Its BLAS must be loaded before it can be limited.)
        from threadpoolctl import threadpool_limits

        if self._scheduler is not None:
            from ssa.parallel.remote import Remote  # dask.distributed takes a while to import.

            with ExitStack() as exits:
                self._remote = Remote(self._scheduler, exits)
                self._exits = exits.pop_all()
        # Tasks already fill the cores, and one thread keeps sums in one order, so that a seed repeats.
        self._exits.enter_context(threadpool_limits(1))
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()
        _cancelled.discard(self.stop.token)

    @property
    def cores(self) -> int:
        """Of this machine, or the threads that the distributed cluster has now."""
        from dask.system import CPU_COUNT

        return int(CPU_COUNT) if self._remote is None else max(1, self._remote.threads)

    @property
    def workers(self) -> int:
        """How many tasks run at once."""
        return int(self._workers) if self._workers and self._remote is None else self.cores

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], done: Callable[[], None] | None = None
    ) -> list[T]:
        """`function(*arguments)` for each of `calls`, earlier ones first. `done` is called as each ends.

        On a distributed cluster a task may run twice, so its effects must not mind that.
        """
        if self._remote is None:
            return self.map_here(function, calls, done)
        return self._remote.map(*_tasks(function, calls), done or (lambda: None))

    def map_here(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], done: Callable[[], None] | None = None
    ) -> list[T]:
        """As `map`, but in this process: for arguments that are too large to send."""
        from dask.system import CPU_COUNT
        from dask.threaded import get

        name, tasks = _tasks(function, calls)
        # The local scheduler takes independent tasks in falling order of their keys.
        graph = {f"{name}-{len(tasks) - index:09}": (task,) for index, task in enumerate(tasks)}
        callbacks = [(None, None, None, lambda *_: done and done(), None)]
        with ThreadPoolExecutor(self.workers if self._remote is None else CPU_COUNT) as pool:
            try:
                return list(get(graph, list(graph), pool=pool, callbacks=callbacks))
            except BaseException:
                _cancelled.add(self.stop.token)  # Else leaving the pool would wait for every running task.
                pool.shutdown(cancel_futures=True)
                _cancelled.discard(self.stop.token)
                raise


def _tasks(function: Callable[..., T], calls: Sequence[tuple[Any, ...]]) -> tuple[str, list[Callable[[], T]]]:
    """A name for `calls`, and each as a task. A partial keeps dask from searching the arguments for tasks."""
    name = f"{getattr(function, '__name__', 'task').strip('_')}-{uuid.uuid4().hex}"
    return name, [partial(_run, partial(function, *arguments)) for arguments in calls]


def _run(task: Callable[[], T]) -> T:
    return task()
