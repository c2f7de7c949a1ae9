"""From whatever a user passes as a hypothesis to a null."""

from typing import Any

from pptest.nulls.core.base import CoordinateNull
from pptest.nulls.core.builders import BUILDERS
from pptest.nulls.core.cautions import announce, gathering
from pptest.nulls.core.columns import Columns
from pptest.nulls.core.custom import Custom


def unbound(thing: Any) -> CoordinateNull:
    """A null from text, a null, or an object with `project`."""
    if isinstance(thing, str):
        return BUILDERS["text"](thing)
    return thing if isinstance(thing, CoordinateNull) else Custom(thing)


def as_null(thing: Any, columns: Columns) -> CoordinateNull:
    """A null bound to `columns`, from text, a null, or an object with `project`."""
    with gathering() as gathered:
        null = unbound(thing).bind(columns)
    if gathered:
        null.cautions = tuple(gathered.values())
    announce(null.cautions)
    return null
