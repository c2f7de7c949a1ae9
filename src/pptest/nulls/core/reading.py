"""Whether the null that is being bound is one that a user wrote, and so must have exactly one meaning.

Nulls that the package makes choose their columns by position, and mean just what they say.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_FROM_USER = ContextVar("from_user", default=False)


@contextmanager
def reading(*, from_user: bool) -> Iterator[None]:
    token = _FROM_USER.set(from_user)
    try:
        yield
    finally:
        _FROM_USER.reset(token)


def is_from_user() -> bool:
    return _FROM_USER.get()
