"""Tasks on a dask.distributed cluster, whose workers may leave or run other code."""

from __future__ import annotations

import logging
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any, TypeVar

from distributed import Client, KilledWorker, as_completed
from distributed.comm import CommClosedError
from distributed.protocol.pickle import dumps

from ssa.errors import InputError
from ssa.parallel.fingerprint import fingerprint

T = TypeVar("T")

_CONNECT_SECONDS = 10
_FIRST_WORKER_SECONDS = 600  # A batch queue may take its time.
_RETURN_SECONDS = 30  # Enough for dask's supervisor process to restart a worker.
_POLL_SECONDS = 0.5
_OTHER_CODE = "grnmsm-sim differs"
_KEPT = "Finished work is kept; continue with --resume."


class Remote:
    """`scheduler` is an address or a client. What must be closed in the end is put on `exits`."""

    def __init__(self, scheduler: Any, exits: ExitStack) -> None:
        self._patience, self._call, self._has_had_workers = _patience(), _checked_call(fingerprint()), False
        self._client = scheduler if isinstance(scheduler, Client) else _connect(scheduler, exits)
        # Check the workers' code now, so that a mismatch is reported before the basin search. Lost workers are ignored.
        for outcome in self._client.run(self._call, None, on_error="return").values():
            self._has_had_workers = True
            _require_same_code(outcome)

    @property
    def threads(self) -> int:
        with _explained():
            return sum(self._client.nthreads().values())

    def map(self, name: str, tasks: Sequence[Callable[[], T]], done: Callable[[], None]) -> list[T]:
        client, futures = self._client, list[Any]()
        try:
            with _explained(), self._watching(futures):
                for index, task in enumerate(tasks):
                    futures += [client.submit(self._call, dumps(task), key=(name, index), priority=-index)]
                for future in as_completed(futures, loop=client.loop):
                    if future.status != "finished":
                        future.result()
                    self._has_had_workers = True
                    done()
                return list(client.gather(futures))
        finally:
            for future in futures:
                future.release()

    @contextmanager
    def _watching(self, futures: list[Any]) -> Iterator[None]:
        """Cancels `futures` if the cluster stays without workers. dask would wait for ever."""
        ended, waited = threading.Event(), list[float]()

        def watch() -> None:
            last_seen = time.monotonic()
            with suppress(InputError, OSError, RuntimeError):  # A lost scheduler cancels the futures itself.
                while not ended.wait(_POLL_SECONDS):
                    limit = self._patience if self._has_had_workers else max(self._patience, _FIRST_WORKER_SECONDS)
                    if self.threads:
                        last_seen, self._has_had_workers = time.monotonic(), True
                    elif time.monotonic() - last_seen > limit:
                        waited.append(limit)
                        self._client.cancel(list(futures))

        threading.Thread(target=watch, daemon=True).start()
        try:
            yield
        except CancelledError as error:
            if not waited:
                raise
            raise InputError(
                f"The cluster has had no workers for {waited[0]:g} s. Start some again, or set GRNMSM_WORKER_WAIT to "
                f"the seconds that they may take. {_KEPT}"
            ) from error
        finally:
            ended.set()


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except (KilledWorker, CancelledError, CommClosedError) as error:
        cause = "workers kept dying on one task" if isinstance(error, KilledWorker) else "the scheduler was lost"
        raise InputError(f"The cluster failed: {cause}. {_KEPT}") from error
    except ImportError as error:
        _require_same_code(error)
        raise


def _checked_call(expected: str) -> Callable[[bytes | None], Any]:
    """A function that runs a pickled task if the worker has the code `expected`.

    A nested function is pickled by value, so it runs even on a worker where this package is missing or differs.
    """
    mark = _OTHER_CODE

    def call(task: bytes | None) -> Any:
        import importlib.util
        import pickle

        from distributed import get_worker

        try:
            found = importlib.import_module("ssa.parallel.fingerprint").fingerprint()
        except ImportError:
            found = None
        if found != expected:
            has = "another version of" if importlib.util.find_spec("grnmsm_sim") else "no"
            where = "A worker" if task is None else f"The worker at {get_worker().address}"
            raise ImportError(mark, f"{where} has {has} grnmsm-sim.")
        return task and pickle.loads(task)()

    return call


def _require_same_code(outcome: object) -> None:
    if isinstance(outcome, ImportError) and outcome.args[:1] == (_OTHER_CODE,):
        raise InputError(f"{outcome.args[1]} Install this same one on every machine, and restart the workers.")


def _patience() -> float:
    text = os.environ.get("GRNMSM_WORKER_WAIT") or str(_RETURN_SECONDS)
    with suppress(ValueError):
        if float(text) >= 0:
            return float(text)
    raise InputError(f"GRNMSM_WORKER_WAIT is {text!r}. Give a number of seconds.")


def _close(client: Any) -> None:
    """A client that is closed while it looks for a lost scheduler logs a traceback. The loss is reported already."""
    logger = logging.getLogger("distributed.client")
    disabled, logger.disabled = logger.disabled, True
    try:
        client.close()
    finally:
        logger.disabled = disabled


def _connect(address: Any, exits: ExitStack) -> Any:
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        exits.callback(_close, client)
        client.wait_for_workers(1, timeout=_FIRST_WORKER_SECONDS)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No dask scheduler with a worker answers at {address!r}. "
            "Start `dask scheduler` and `dask worker`, or leave out --scheduler."
        ) from error
    return client
