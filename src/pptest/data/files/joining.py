"""Matching the samples of a data file with those of a response file."""

import re
from dataclasses import dataclass

import numpy as np

from pptest.arrays import Indices
from pptest.data.files.contents import Contents
from pptest.data.files.layout.known_layouts import individual_id
from pptest.data.files.opening import row_ids
from pptest.data.inputs.cells import looks_numeric
from pptest.data.inputs.names import NameMatcher, repeated, unknown_name
from pptest.errors import InputError
from pptest.messages import count, quote, quote_few
from pptest.patterns import fold


@dataclass(frozen=True)
class Join:
    """The shared samples in the data file's order. Each pair is (data file, response file)."""

    ids: list[str]
    rows: tuple[Indices, Indices]
    id_names: tuple[str | None, str | None]
    warnings: list[str]


def join_by_id(
    data: Contents,
    responses: Contents,
    id_column: str | None,
    transposed: bool,
    response_id: str | None,
    match_prefix: bool,
) -> Join:
    named = [NameMatcher(side.names).find(id_column) if id_column else None for side in (data, responses)]
    if id_column and not any(named) and not transposed:
        raise unknown_name(id_column, [*responses.names, *data.names], "--id")
    data_id = None if transposed else named[0] or _id_column(data, responses)
    if response_id is not None:
        named[1] = NameMatcher(responses.names).require(response_id, "--response-id")
    response_id = named[1] or _id_column(responses, data)
    left = row_ids(data, data_id)
    right = _within_families(responses, left) or row_ids(responses, response_id)
    position = {sample: row for row, sample in enumerate(right)}
    if data.short_names and not repeated(data.short_names) and position.keys().isdisjoint(left):
        left = data.short_names
    given = left
    if match_prefix:
        left = _by_prefix(left, right, data.name)
    shared = [row for row, sample in enumerate(left) if sample in position]
    if not shared:
        advice = "Name the id column with --id or --response-id; if samples are columns, --transpose."
        if _starts(left, right) or _starts(right, left):
            advice = "To join ids that start with those of the other file, give --match-prefix."
        raise InputError(
            f"No sample id is in both files: {data.name} has {quote_few(left[:3])}, and {responses.name} has "
            f"{quote_few(right[:3])}. {advice}"
        )
    ids = [left[row] for row in shared]
    matched = set(ids)
    warnings = [
        f"Left out {count(len(unmatched), 'sample')} of {side.name} with no match in {other.name}: "
        f"{quote_few(unmatched)}."
        for side, other, samples in ((data, responses, left), (responses, data, right))
        if (unmatched := [sample for sample in samples if sample not in matched])
    ]
    rows = np.array(shared), np.array([position[sample] for sample in ids])
    return Join([given[row] for row in shared], rows, (data_id, response_id), warnings)


def _within_families(side: Contents, others: list[str]) -> list[str] | None:
    """A PLINK file's samples as FID_IID, if that is how the others are named."""
    if individual_id(side.names) not in side.names[1:2]:
        return None
    ids = list(map("_".join, zip(*map(side.texts, side.names[:2]), strict=True)))
    return ids if not repeated(ids) and {*ids} & {*others} else None


def _starts(longer: list[str], shorter: list[str]) -> dict[str, str]:
    """For each of `longer`, the longest of `shorter` that it is or starts with, up to a mark such as - or _."""
    known, found = set(shorter), {}
    for name in longer:
        ends = [mark.start() for mark in re.finditer(r"[\W_]|$", name)]
        if starts := [name[:end] for end in ends if name[:end] in known]:
            found[name] = starts[-1]
    return found


def _by_prefix(ids: list[str], others: list[str], file: str) -> list[str]:
    """`ids`, each replaced by its match among `others` if it has one."""
    pairs = {*_starts(ids, others).items(), *((mine, theirs) for theirs, mine in _starts(others, ids).items())}
    for side in (0, 1):
        if twice := repeated(sorted(pair[side] for pair in pairs)):
            rivals = sorted(pair[1 - side] for pair in pairs if pair[side] == twice[0])
            raise InputError(
                f"With --match-prefix, {quote(twice[0])} matches {quote_few(rivals)}. Keep one sample of each: "
                f"in {file}, choose them with --samples, --drop or --skip-line."
            )
    matches = dict(pairs)
    return [matches.get(name, name) for name in ids]


def _id_column(side: Contents, other: Contents) -> str | None:
    """The column that plainly holds the sample ids, or None if the row names do."""
    if (individuals := individual_id(side.names)) and (other.has_sample_ids or not repeated(side.texts(individuals))):
        return individuals
    # R and pandas number the rows when they save them. Joining on that would pair rows by position.
    if side.row_names is not None and (side.has_sample_ids or not all(map(str.isdecimal, side.row_names))):
        return None
    if side.names:
        cells = side.texts(side.names[0])
        in_both = fold(side.names[0]) in map(fold, other.names[:1]) and all(map(str.isdecimal, cells))
        is_text = not any(map(looks_numeric, cells))
        if (in_both or is_text) and 2 * len(set(cells)) > len(cells):
            return side.names[0]
    if side.row_names is not None and min(map(int, side.row_names)) > side.n_rows:
        return None
    raise InputError(
        f"Cannot tell which column of {side.name} holds the sample ids. Give its name as --id or --response-id."
    )
