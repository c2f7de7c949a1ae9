"""Matching the samples of a data file with those of a response file."""

import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from pptest.arrays import Indices
from pptest.data.files.contents import Contents
from pptest.data.files.formats.plink import PHENOTYPE, phenotype, read_fields
from pptest.data.files.formats.typed import Typed
from pptest.data.files.frame_contents import FrameContents
from pptest.data.files.opening import open_contents, row_ids
from pptest.data.files.options import FileOptions
from pptest.data.files.source import Source, first_bytes, read_bytes, source_name
from pptest.data.inputs.cells import looks_numeric
from pptest.data.inputs.names import NameMatcher, repeated, unknown_name
from pptest.errors import InputError
from pptest.messages import count, quote, quote_few
from pptest.patterns import fold

PLINK_MISSING = "-9"


@dataclass(frozen=True)
class Join:
    """The shared samples in the data file's order. Each pair is (data file, response file)."""

    ids: list[str]
    rows: tuple[Indices, Indices]
    id_names: tuple[str | None, str | None]
    warnings: list[str]


def open_beside(data: Contents, source: Source, options: FileOptions, *, has_covariates: bool) -> Contents:
    """A response or covariate file. Beside genotypes it may be PLINK's, which has no header, and starts FID IID."""
    first = first_bytes(source).decode(errors="replace").split("\n")[0].split()
    is_bare = (
        data.has_sample_ids
        and len(first) > 2
        and not {first[1], "_".join(first[:2])}.isdisjoint(data.row_names or ())
        and (looks_numeric(first[2]) or first[2].casefold() in ("na", "nan"))
    )
    if not is_bare or options.transposed or options.header or options.skipped:
        contents = open_contents(source, options)
        if _plink_column(contents, "IID"):
            contents.missing_codes = [PLINK_MISSING]
        return contents
    name, width = source_name(source), len(read_bytes(source).split(b"\n", 1)[0].split()) - 2
    stem = "PHENO" if not has_covariates else "PC" if ".eigenvec" in name else "COVAR"
    names = ["FID", "IID", *(f"{stem}{j + 1}" for j in range(width))]
    if options.header == 0:
        names = [f"x{j}" for j in range(len(names))]
    elif names[2:] == ["PHENO1"]:
        names[2] = PHENOTYPE
    frame = read_fields(Path(source).expanduser(), names)
    for column in names[2:]:
        frame[column] = _numbers_or_labels(frame[column]) if has_covariates else phenotype(frame[column], name)
    missing = "−9" if has_covariates else "−9, and 0 among 1 and 2,"
    note = f"{name} has no header, so its columns are {quote_few(names)}. As in PLINK, {missing} is missing."
    return FrameContents(Typed(frame, [note]), name, replace(options, header=None))


def _numbers_or_labels(texts: pd.Series) -> pd.Series:
    texts = texts.mask(texts.str.casefold().isin(["na", "nan", PLINK_MISSING]))
    numbers = pd.to_numeric(texts, errors="coerce")
    return numbers.mask(numbers == float(PLINK_MISSING)) if numbers.count() == texts.count() else texts


def _plink_column(side: Contents, name: str) -> str | None:
    return next((spelt for spelt in (name, f"#{name}") if spelt in side.names), None)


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
    family, individual = _plink_column(side, "FID"), _plink_column(side, "IID")
    if family is None or individual is None:
        return None
    ids = list(map("_".join, zip(side.texts(family), side.texts(individual), strict=True)))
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


def _holding(side: Contents, ids: list[str]) -> str | None:
    """The one column that holds mostly these ids. Numbers could match by chance."""
    known = {name for name in ids if not looks_numeric(name)}
    least = min(len(ids), side.n_rows) / 2
    if len(known.intersection(side.row_names or ())) > least or side.has_sample_ids:
        return None
    found = [name for name in side.names if len(known.intersection(side.texts(name))) > least]
    return found[0] if len(found) == 1 else None


def _id_column(side: Contents, other: Contents) -> str | None:
    """The column that plainly holds the sample ids, or None if the row names do."""
    if (individuals := _plink_column(side, "IID")) and (other.has_sample_ids or not repeated(side.texts(individuals))):
        return individuals
    if other.has_sample_ids and (named := _holding(side, other.row_names or [])):
        return named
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
