"""Which rows take part: those that count for something, are complete, and are not alone in an absorbed level."""

from collections.abc import Sequence

import numpy as np

from pptest import limits
from pptest.arrays import Indices, Mask
from pptest.data.inputs.missing import Part, complete_rows
from pptest.data.inputs.vectors import Rows
from pptest.data.roles.options import RoleColumns
from pptest.data.steps.preparation import Preparation
from pptest.errors import InputError
from pptest.messages import count, first_few

_ZERO = {"weights": "with a weight of 0", "trials": "with no trials"}


def choose_rows(
    parts: Sequence[Part], roles: RoleColumns, rows: Rows, steps: Preparation, too_early: Mask | None
) -> tuple[Indices, tuple[str, ...]]:
    """The rows to keep, and a message about the incomplete ones. `steps` gets the account of the others."""

    def without(kept: Indices, unwanted: Mask, reason: str) -> Indices:
        if not (left_out := kept[unwanted].tolist()):
            return kept
        action = f"{count(len(left_out), 'row')} {reason}"
        if (n_left := len(kept) - len(left_out)) < limits.MIN_ROWS:
            raise InputError(f"Leaving out {action} leaves {n_left}; the minimum is {limits.MIN_ROWS} rows.")
        steps.notes.append(f"Left out {action}: {first_few(map(rows.name, left_out), len(left_out))}.")
        steps.sentences.append(f"We left out {action}.")
        return kept[~unwanted]

    kept: Indices = np.arange(rows.n)
    if too_early is not None:
        kept = without(kept, too_early, "for want of the times that the lags need")
    for role, reason in _ZERO.items():
        for column in roles.get(role, {}).values():
            kept = without(kept, column.values[kept] == 0, reason)
    if len(kept) < rows.n:
        parts = [(values[kept], names) for values, names in parts]
    complete, dropped = complete_rows(parts, steps.missing, rows.among(kept))
    if dropped:
        n = len(kept)
        steps.sentences.append(f"We left out {n - len(complete):,} of {count(n, 'row')} for missing values.")
    kept = kept[complete]
    if factors := [np.unique(c.values[kept], return_inverse=True)[1] for c in roles.get("absorb", {}).values()]:
        kept = without(kept, _singletons(factors), "alone in a level of an absorbed factor")
    return kept, dropped


def _singletons(factors: Sequence[Indices]) -> Mask:
    """Leaving out one such row can leave another alone."""
    left = np.arange(len(factors[0]))
    while (alone := np.any([np.bincount(codes[left])[codes[left]] == 1 for codes in factors], axis=0)).any():
        left = left[~alone]
    return ~np.isin(np.arange(len(factors[0])), left)
