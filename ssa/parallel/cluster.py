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
    """Call it to learn whether a task should give up.

    It is true from `deadline` on, in the seconds of `time.time()`, and while this process interrupts the cluster that
    `token` names.
    """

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
    """Runs independent tasks on threads of this process, or on a dask.distributed cluster.

    Use it in a `with` block. Within that, linear algebra in this process uses one thread, so that a seed repeats.

    Parameters
    ----------
    workers : int, optional
        How many tasks run at once on this machine. By default, one for each core. Not used with a `scheduler`.
    scheduler : str or distributed.Client, optional
        The address of a dask.distributed scheduler, or a client of one. Its workers need this same grnmsm-sim.

    Attributes
    ----------
    stop : Stop
        A long task should call it now and then, and give up once it is true: a local `map` has been interrupted.

    Raises
    ------
    InputError
        If `workers` is not a whole number from 1 up. On entering, if the scheduler does not answer or a worker has
        other code.

    Examples
    --------
    >>> with Cluster(workers=2) as cluster:
    ...     cluster.map(pow, [(2, 3), (3, 2)])
    [8, 9]
    """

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
        """The cores of this machine, or the threads that the distributed cluster has now."""
        from dask.system import CPU_COUNT

        return int(CPU_COUNT) if self._remote is None else max(1, self._remote.threads)

    @property
    def workers(self) -> int:
        """How many tasks run at once."""
        return int(self._workers) if self._workers and self._remote is None else self.cores

    def map(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], done: Callable[[], None] | None = None
    ) -> list[T]:
        """Runs `function(*arguments)` for each of `calls`, in parallel.

        On a distributed cluster a task is pickled, and may run twice. Its effects must be the same if it does.

        Parameters
        ----------
        function : callable
            The task.
        calls : sequence of tuple
            The arguments of each call. Earlier ones are started first.
        done : callable, optional
            Called without arguments each time that a task ends.

        Returns
        -------
        list
            The results, in the order of `calls`.
        """
        if self._remote is None:
            return self.map_here(function, calls, done)
        return self._remote.map(*_tasks(function, calls), done or (lambda: None))

    def map_here(
        self, function: Callable[..., T], calls: Sequence[tuple[Any, ...]], done: Callable[[], None] | None = None
    ) -> list[T]:
        """As `map`, but always on threads of this process: for arguments that are too large to send.

        Parameters
        ----------
        function : callable
            The task.
        calls : sequence of tuple
            The arguments of each call. Earlier ones are started first.
        done : callable, optional
            Called without arguments each time that a task ends.

        Returns
        -------
        list
            The results, in the order of `calls`.
        """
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
