"""The design in a saved fit."""

from typing import Any

from pptest.data import Design
from pptest.storage.schema import attributes, table

DESIGN = table(
    "names n_columns intercept groups center spread kept matrix representative copy_sign controls targets clusters "
    "offset rows n_given row_labels notes warnings"
)


def stored_design(stored: dict[str, Any]) -> Design:
    entries = attributes(DESIGN, stored)
    restored: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in entries.items()
    }
    restored["groups"] = {name: tuple(members) for name, members in entries["groups"].items()}
    return Design(**restored)
