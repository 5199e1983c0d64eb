"""Where a sweep's runs are played: here, on every core, or on an executor of the user's."""

import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, as_completed
from contextlib import contextmanager, nullcontext
from typing import Any, TypeVar

import cloudpickle

from nodes.errors import RunError

Outcome = TypeVar("Outcome")


@contextmanager
def playing(
    tasks: Sequence[Callable[[], Outcome]], executor: Executor | None, workers: int
) -> Iterator[Iterator[tuple[int, Outcome]]]:
    """Each task's index and outcome, as they finish. Leaving early drops the rest."""
    if executor is None and workers == 1:
        yield enumerate(task() for task in tasks)
        return
    futures = {}
    with nullcontext(executor) if executor else _own_pool(workers) as pool:
        try:
            for index, task in enumerate(tasks):
                # Plain pickle cannot send a class that a notebook or a function has defined.
                futures[pool.submit(_call, cloudpickle.dumps(task))] = index
            yield ((futures[future], future.result()) for future in as_completed(futures))
        except BrokenExecutor:
            raise RunError("a worker died, perhaps for lack of memory; play fewer runs at once") from None
        finally:
            # A user's executor lives on. Our own is ended, which a cancelled task upsets in Python 3.11.
            for future in futures if executor else ():
                future.cancel()


def _call(task: bytes) -> Any:
    return pickle.loads(task)()


@contextmanager
def _own_pool(workers: int) -> Iterator[Executor]:
    """The workers are forked, as any other start would run a user's script again."""
    lifeline = os.pipe()
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("fork"), _end_with_the_sweep, lifeline)
    try:
        yield pool
        pool.shutdown()
    finally:
        for end in lifeline:
            os.close(end)
        pool.shutdown()


def _end_with_the_sweep(ours: int, parents: int) -> None:
    """The pipe closes when the sweep ends, even if it is killed. Ctrl-C is the parent's to handle."""
    os.close(parents)
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_DFL)

    def wait() -> None:
        os.read(ours, 1)
        os._exit(0)

    threading.Thread(target=wait, daemon=True).start()
