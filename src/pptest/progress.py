"""A progress bar on standard error, shown on a terminal only and only once work proves long."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

QUIET_SECONDS = 0.5


@contextmanager
def terminal_progress() -> Iterator[Callable[[str, int, int], None] | None]:
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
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
