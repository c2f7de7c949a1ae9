"""A line on a terminal or in a notebook while Numba compiles, which would otherwise look like a hang."""

import sys

from numba.core import event

MESSAGE = "pptest is compiling its solvers, which happens once: step {}"


def _watched() -> bool:
    return sys.stderr is not None and (sys.stderr.isatty() or "ipykernel" in sys.modules)


class CompilingNotice(event.Listener):
    """Numba compiles under one lock, so these calls nest and never interleave."""

    def __init__(self) -> None:
        self._depth = self._steps = 0

    def on_start(self, started: event.Event) -> None:
        # Every library's compiling is heard here, and a generated function has no module.
        function = getattr(started.data.get("dispatcher"), "py_func", None)
        if self._depth or str(getattr(function, "__module__", "")).startswith("pptest."):
            self._depth, self._steps = self._depth + 1, self._steps + 1
            self._show(MESSAGE.format(self._steps))

    def on_end(self, _: event.Event) -> None:
        if self._depth == 1:
            self._show(" " * len(MESSAGE.format(self._steps)) + "\r")
        self._depth = max(self._depth - 1, 0)

    @staticmethod
    def _show(text: str) -> None:
        if _watched():
            print("\r" + text, end="", file=sys.stderr, flush=True)
