"""Where an ensemble's batches are run: on threads, on an executor, or on a Dask cluster."""

from __future__ import annotations

import concurrent.futures
import os
import pickle
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from dataclasses import replace
from typing import Protocol

from workbench.common.errors import InputError
from workbench.common.progress import progress_bar
from workbench.simulation.batches import Batch, BatchResult

SHORT_WAIT = 0.2  # seconds; Ctrl-C gets through between waits


class Executor(Protocol):
    """What is used of a `concurrent.futures` executor."""

    def submit(self, work: Callable[[Batch], BatchResult], batch: Batch, /) -> Future[BatchResult]: ...


class DaskClient(Protocol):
    def get_executor(self, *, pure: bool) -> Executor: ...


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def run_batches(batches: list[Batch], threads: int, executor: Executor | DaskClient | None) -> list[BatchResult]:
    """Their results, in order. `threads` are used if there is no executor."""
    if executor is None:
        return _run_on_threads(batches, threads)
    if hasattr(executor, "get_executor"):
        return _run_on(executor.get_executor(pure=False), batches)
    if not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}.")
    if isinstance(executor, ProcessPoolExecutor):
        _require_picklable(batches[0])
    return _run_on(executor, batches)


def _run_on_threads(batches: list[Batch], threads: int) -> list[BatchResult]:
    halt = threading.Event()
    with ThreadPoolExecutor(threads) as pool:
        try:
            return _run_on(pool, [replace(batch, halt=halt) for batch in batches])
        finally:
            halt.set()  # after an error or Ctrl-C, the pool would otherwise wait for the runs under way


def _run_on(executor: Executor, batches: list[Batch]) -> list[BatchResult]:
    futures = []
    results = []
    with progress_bar(sum(len(batch.runs) for batch in batches), "Runs") as bar:
        try:
            for batch in batches:
                futures.append(executor.submit(Batch.run, batch))
            for batch, future in zip(batches, futures):
                while not concurrent.futures.wait([future], timeout=SHORT_WAIT).done:
                    bar.update(0)
                results.append(future.result())
                bar.update(len(batch.runs))
        finally:
            for future in futures:
                future.cancel()
    return results


def _require_picklable(batch: Batch) -> None:
    try:
        pickle.dumps(batch)
    except (pickle.PicklingError, AttributeError, TypeError) as error:
        raise InputError(
            f"A process pool can take only functions that are defined at the top of a module ({error}). Give a Dask "
            "client as executor (the extra [cluster]), which can take any, or leave executor out."
        ) from None
