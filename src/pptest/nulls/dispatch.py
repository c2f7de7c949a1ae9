"""From whatever a user passes as a hypothesis to a null."""

from typing import Any

from pptest.nulls.base import CoordinateNull
from pptest.nulls.columns import Columns
from pptest.nulls.custom import Custom


def unbound(thing: Any) -> CoordinateNull:
    """A null from text, a null, or an object with `project`."""
    if isinstance(thing, str):
        from pptest.nulls.language.reader import parse

        return parse(thing)
    return thing if isinstance(thing, CoordinateNull) else Custom(thing)


def as_null(thing: Any, columns: Columns) -> CoordinateNull:
    """A null bound to `columns`, from text, a null, or an object with `project`."""
    return unbound(thing).bind(columns)
