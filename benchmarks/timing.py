"""Timing one piece of work in a process of its own."""

import multiprocessing
import os
import resource
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from multiprocessing.connection import Connection
from statistics import median
from typing import Any

Work = Callable[[], object]
THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
ENOUGH_SECONDS, MOST_REPEATS = 5.0, 25


@dataclass(frozen=True)
class Timing:
    """The median over `repeats`. With no repeats, the work was stopped after `seconds`."""

    seconds: float
    repeats: int
    peak_bytes: float


def _child(pipe: Connection, prepare: Callable[..., Work], arguments: tuple[Any, ...]) -> None:
    warnings.simplefilter("ignore")
    work, times = prepare(*arguments), []
    pipe.send("ready")
    while sum(times) < ENOUGH_SECONDS and len(times) < MOST_REPEATS:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    pipe.send(Timing(median(times), len(times), peak))


def timed(
    prepare: Callable[..., Work],
    *arguments: Any,
    limit: float | None = None,
    variables: Mapping[str, str] | None = None,
) -> Timing:
    """Time the function that `prepare(*arguments)` returns. Libraries get one thread unless `variables` say more."""
    context, before = multiprocessing.get_context("spawn"), dict(os.environ)
    ours, theirs = context.Pipe()
    process = context.Process(target=_child, args=(theirs, prepare, arguments))
    os.environ.update(dict.fromkeys(THREAD_LIMITS, "1"), **(variables or {}))
    process.start()
    os.environ.clear()
    os.environ.update(before)
    theirs.close()
    try:
        ours.recv()
        return ours.recv() if ours.poll(limit) else Timing(limit or 0.0, 0, float("nan"))
    finally:
        process.kill()
        process.join()
