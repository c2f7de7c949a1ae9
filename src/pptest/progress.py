"""Progress on standard error, once work proves long: a bar on a terminal, and else a line now and then."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS, SECONDS_A_LINE = 0.5, 10.0


def _log_lines() -> Callable[[str, int, int], None]:
    last = time.monotonic()

    def report(stage: str, done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last >= SECONDS_A_LINE:
            last = time.monotonic()
            print(f"{stage}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    return report


@contextmanager
def terminal_progress() -> Iterator[Callable[[str, int, int], None] | None]:
    if sys.stderr is None or not sys.stderr.isatty():
        yield None if sys.stderr is None else _log_lines()
        return
    from rich.console import Console
    from rich.progress import Progress

    bar, started = Progress(console=Console(stderr=True), transient=True), time.monotonic()
    task, current = bar.add_task(""), ""

    def report(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            bar.reset(task)
            current = stage
        bar.update(task, description=stage, completed=done, total=total)
        if time.monotonic() - started >= QUIET_SECONDS:
            bar.start()

    try:
        yield report
    finally:
        if bar.live.is_started:
            bar.stop()
