"""Doubts about how a hypothesis was read, gathered while it is bound."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from pptest.errors import DataWarning

_GATHERED: ContextVar[dict[str, str] | None] = ContextVar("cautions", default=None)


@contextmanager
def gathering() -> Iterator[dict[str, str]]:
    """The first caution on each topic. An inner use hides its cautions from an outer one."""
    gathered: dict[str, str] = {}
    token = _GATHERED.set(gathered)
    try:
        yield gathered
    finally:
        _GATHERED.reset(token)


def caution(topic: str, text: str) -> None:
    if (gathered := _GATHERED.get()) is not None:
        gathered.setdefault(topic, text)


def announce(cautions: Iterable[str]) -> None:
    for text in cautions:
        warnings.warn(text, DataWarning, stacklevel=3)
