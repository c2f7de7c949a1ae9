"""From coded, complete columns to a `Design`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from pptest.arrays import Indices
from pptest.data.design.copies import find_copies
from pptest.data.design.record import Design
from pptest.data.design.redundancy import redundancy_warnings, require_independent_controls
from pptest.data.design.scaling import standardise
from pptest.data.inputs.columns import Variables, code_factors
from pptest.data.inputs.names import require_unique, select
from pptest.data.inputs.vectors import Rows
from pptest.data.roles.companions import Companions
from pptest.data.roles.instruments import INSTRUMENT_ROLES, Instrumenting, instrument_fields
from pptest.data.roles.structure import role_fields
from pptest.data.steps.preparation import Preparation
from pptest.errors import InputError
from pptest.messages import first_few, quote


def build_design(
    columns: Variables,
    companions: Companions,
    rows: Rows,
    kept_rows: Indices,
    *,
    given: Sequence[str],
    intercept: bool,
    controls: Any,
    targets: Any,
    instrumenting: Instrumenting,
    groups: Mapping[str, Any] | None,
    preparation: Preparation,
    notes: Sequence[str],
    warnings: Sequence[str],
) -> Design:
    """Scale coded, complete columns, and resolve the names that refer to them."""
    if not isinstance(intercept, bool | np.bool_):
        raise InputError(f"intercept must be True or False, not {quote(intercept)}.")
    of_roles, role_notes = role_fields(companions.roles, rows, kept_rows, bool(intercept))
    appended = {}
    for option, separate in companions.instrumenting.items():
        start, columns = len(columns.names), _append(columns, code_factors(separate, kept_rows))
        appended[option] = tuple(range(start, len(columns.names)))
    n_columns = len(columns.names)
    if not n_columns:
        raise InputError("There are no predictors: X has no columns.")
    if companions.controls is not None:
        columns = _append(columns, code_factors(companions.controls, kept_rows))
    names, all_groups = columns.names, dict(columns.groups)
    require_unique([*names, *all_groups], "X and the separate columns")
    lookup = {name: (column,) for column, name in enumerate(names)} | all_groups
    # A dropped column is still known, and stands for nothing.
    lookup |= dict.fromkeys(preparation.dropped, ())
    if groups is not None and not isinstance(groups, Mapping):
        raise InputError(f"groups maps each name to its columns, and is not a {type(groups).__name__}.")
    for name, members in (groups or {}).items():
        if not isinstance(name, str) or name in lookup:
            raise InputError(f"A group needs a name that no column or factor has, not {quote(name)}.")
        all_groups[name] = lookup[name] = select(members, given, lookup, f"part of group {quote(name)}")
        if not all_groups[name]:
            raise InputError(f"Group {quote(name)} has no columns.")
    control_columns = (*select(controls, given, lookup, "a control"), *range(n_columns, len(names)))
    control_columns = tuple(sorted(set(control_columns)))
    target_columns = None if targets is None else select(targets, given, lookup, "a target")
    if instrumenting:
        if preparation.missing == "impute":
            raise InputError(
                'Imputing could carry the treatment into other columns. With instruments, use missing="drop".'
            )
        chosen = {
            option: appended.get(option) or select(selection, given, lookup, INSTRUMENT_ROLES[option][0])
            for option, selection in instrumenting.selection.items()
        }
        of_roles |= instrument_fields(chosen, control_columns, names)

    matrix, center, spread, constant = standardise(columns.values, bool(intercept))
    if constant[:n_columns].all():
        raise InputError("Every column of X is constant, so there is nothing to test.")
    require_independent_controls(matrix, constant, control_columns, names, bool(intercept))
    representative, copy_sign = find_copies(matrix, constant, control_columns)
    kept = np.flatnonzero(representative == np.arange(len(names)))
    if lone := columns.lone_levels:
        notes = [*notes, f"These levels occur in one row only: {first_few(lone, len(lone))}."]
    return Design(
        names=tuple(names),
        n_columns=n_columns,
        intercept=bool(intercept),
        groups=all_groups,
        center=center,
        spread=spread,
        kept=kept,
        matrix=matrix if len(kept) == len(names) else np.asfortranarray(matrix[:, kept]),
        representative=representative,
        copy_sign=copy_sign,
        controls=np.array(control_columns, dtype=np.intp),
        targets=None if target_columns is None else np.array(target_columns, dtype=np.intp),
        rows=kept_rows,
        n_given=rows.n,
        row_labels=rows.labels,
        notes=(*columns.notes, *companions.notes, *preparation.notes, *role_notes, *notes),
        warnings=(*warnings, *redundancy_warnings(representative, names)),
        factors={
            name: all_groups[name]
            for name, levels in columns.coded.items()
            if levels.baseline is not None and name not in columns.interactions
        },
        levels=columns.coded,
        sets=tuple(groups or ()),
        preparation=tuple(preparation.sentences),
        response_lags=tuple(sorted(j for name in preparation.response_lags for j in lookup[name])),
        **of_roles,
    )


def _append(left: Variables, right: Variables) -> Variables:
    require_unique([*left.groups, *right.groups], "X and the separate columns")
    shifted = {name: tuple(j + len(left.names) for j in group) for name, group in right.groups.items()}
    return Variables(
        np.hstack([left.values, right.values]),
        left.names + right.names,
        groups=left.groups | shifted,
        notes=left.notes + right.notes,
        lone_levels=left.lone_levels + right.lone_levels,
        coded=left.coded | right.coded,
        interactions=left.interactions,
    )
