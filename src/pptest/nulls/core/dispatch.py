"""From whatever a user passes as a hypothesis to a null."""

from typing import Any

from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.builders import BUILDERS
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.custom import Custom
from pptest.nulls.core.reading import reading


def unbound(thing: Any) -> CoordinateNull:
    """A null from text, a null, or an object with `project`."""
    if isinstance(thing, str):
        return BUILDERS["text"](thing)
    return thing if isinstance(thing, CoordinateNull) else Custom(thing)


def as_null(thing: Any, columns: Columns) -> CoordinateNull:
    """A null bound to `columns`, from text, a null, or an object with `project`."""
    with reading(from_user=True):
        return unbound(thing).bind(columns)
