"""The groups of rows that each get an effect of their own, and what the model lets those effects say."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from pptest.arrays import Mask
from pptest.data import Design
from pptest.data.counterfactuals import Predictor, predictor, predictor_names
from pptest.data.inputs.columns import Levels
from pptest.data.inputs.names import label_text, repeated
from pptest.data.inputs.vectors import vector_name
from pptest.errors import InputError, LimitError
from pptest.fitting.model import Model
from pptest.fitting.small_study import has_two_groups
from pptest.messages import quote_few
from pptest.nulls.columns import LevelOrder

MOST_GROUPS, FEW_VALUES = 100, 12


def _group_name(by: Any) -> str:
    return by if isinstance(by, str) else vector_name(by, "group")


def _groupings(design: Design, by: Any) -> Sequence[Any]:
    """A list holds several, unless it is one label for each row."""
    if not isinstance(by, list | tuple) or len(by) >= design.n:
        return [by]
    return by if any(one in predictor_names(design) if isinstance(one, str) else np.ndim(one) for one in by) else [by]


def _groups(model: Model, by: Any) -> tuple[dict[str, Mask], LevelOrder | None]:
    """By the ends of their names; and their order, if they have labels."""
    if by is None:
        return {"": np.ones(model.design.n, bool)}, None
    if isinstance(by, str):
        variable = predictor(model.design, by)
        values, levels = variable.values, variable.levels
    else:
        coded = model.design.row_values(by, "by")
        is_stated = bool(getattr(getattr(by, "dtype", None), "ordered", False))
        values, levels = coded.values, None if coded.levels is None else Levels(coded.levels, None, is_stated)
    order = np.unique(values).tolist() if levels is None else [code for code in levels.order() if code in values]
    if len(order) > min(MOST_GROUPS, model.design.n / 2):
        raise LimitError(f"by= (--by) has {len(order):,} levels. Cut it into a few groups, and give those.")
    labels = tuple(map(label_text, order) if levels is None else (levels.labels[code] for code in order))
    groups = {f" | {_group_name(by)}={label}": values == code for label, code in zip(labels, order, strict=True)}
    if levels is None:
        return groups, None
    return groups, LevelOrder(_group_name(by), labels, tuple(range(len(labels))), levels.stated)


def counts_of(model: Model, rows: Mask, has_one_outcome: bool) -> dict[str, int]:
    """What a paper gives beside a subgroup's effect: its rows, and any events."""
    if model.design.survival:
        return {"n": int(rows.sum()), "events": int(model.y[rows, 1].sum())}
    has_events = has_one_outcome and has_two_groups(model.design, model.settings)
    return {"n": int(rows.sum())} | ({"events": int(model.y[rows].sum())} if has_events else {})


def _subgroup_notes(model: Model, variable: Predictor, among: Any, by: Any) -> Iterator[str]:
    terms = [term.variables for term in model.design.terms.values() if variable.name in term.variables]
    meets_others = any(len(read) > 1 for read in terms) or variable.notes
    if among is not None and by is None and not meets_others:
        yield (
            f"No term lets the effect of {variable.name} differ between rows, so the model makes the chosen rows like "
            f"the rest. If it may differ, fit a formula with {variable.name} * (the columns that it may follow)."
        )
    if by is not None and not (any(by in read for read in terms) if isinstance(by, str) and terms else meets_others):
        group = _group_name(by)
        yield (
            f"No term lets the effect of {variable.name} differ by {group}, so the model makes the groups alike. "
            f"To learn whether they differ, fit a formula with {variable.name} * {group}."
        )
    elif by is not None and not variable.notes and not any(_group_name(by) in read for read in terms):
        yield (
            f"The groups' effects differ only through the terms that hold {variable.name}. To learn whether "
            f"{_group_name(by)} itself changes the effect, fit a formula with {variable.name} * {_group_name(by)}."
        )


def subgroups(
    model: Model, variable: Predictor, among: Any, by: Any
) -> tuple[dict[str, Mask], LevelOrder | None, tuple[str, ...]]:
    """Those of each grouping in turn, as in a forest plot; their order, if there is one grouping; and notes."""
    groupings = _groupings(model.design, by)
    groups: dict[str, Mask] = {}
    notes: list[str] = []
    if twice := repeated(list(map(_group_name, groupings))):
        raise InputError(f"by= (--by) has two groupings called {quote_few(twice)}. Give each once, under its own name.")
    for grouping in groupings:
        own, order = _groups(model, grouping)
        groups |= own
        notes += _subgroup_notes(model, variable, among, grouping)
        if order is None and len(own) > FEW_VALUES:
            notes.append(
                f"Each of the {len(own)} values of {_group_name(grouping)} is a group. For fewer and larger groups, "
                "cut it into bands, and give those."
            )
    return groups, order if len(groupings) == 1 else None, tuple(notes)
