"""From a design and the response of its rows to a `Dataset`."""

from dataclasses import replace
from typing import Any

from pptest.data.design.record import Dataset, Design
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.vectors import Rows, higher_level
from pptest.data.roles.responses import checked_response, response_name


def with_response(design: Design, columns: dict[str, Coded], event: object, rows: Rows, written: Any) -> Dataset:
    """`columns` hold the kept rows. `written` is the response as the user gave it."""
    found = checked_response(columns, design.trials, event, rows.among(design.rows), design.entry)
    if len(columns) == 1:
        return Dataset(design, found.y, response_name(columns), higher_level(written, found.y))
    design = replace(design, survival=True, event=found.event, notes=(*design.notes, *found.notes))
    return Dataset(design, found.y, response_name(columns))
