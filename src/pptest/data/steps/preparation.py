"""The steps in their order: drop gappy columns, transform, keep the most variable, impute."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pptest.arrays import Floats, Indices, Mask
from pptest.checks import is_real, require_choice, require_count
from pptest.data.inputs.columns import Variables, used_levels
from pptest.data.inputs.missing import locate
from pptest.data.steps.imputing import FEW_GAPS, doubts_about, imputed
from pptest.data.steps.transforms import COMPOSITIONAL, TRANSFORMS, looks_like_counts, transformed
from pptest.errors import InputError
from pptest.messages import RowNamer, count, quote, quote_few

# Among counts, a column that is 1 in this share of the rows would sometimes be 2.
COMMON_INDICATOR = 0.2
COUNTS_HINT = (
    "The predictors look like raw counts, whose effects are rarely linear. Consider --transform log-cpm, clr or "
    "log1p (transform= in Python)."
)


@dataclass
class Preparation:
    """The steps asked for, and an account of those taken.

    Attributes:
        adjusting: columns that no step touches, such as controls.
        asked_for: columns that no step drops, such as targets.
        unmeasured: columns that describe the samples, which are neither transformed nor ranked.
        response_lags: the columns, or a formula's terms, that are made from the response's earlier values.
        sentences: for a methods paragraph. `notes` repeat them, with names.
    """

    missing: str = "raise"
    max_missing: float | None = None
    transform: str | None = None
    most_variable: int | None = None
    adjusting: Collection[str] = ()
    asked_for: Collection[str] = ()
    unmeasured: Collection[str] = ()
    dropped: set[str] = field(default_factory=set)
    response_lags: list[str] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    _gaps: dict[str, Mask] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.missing not in ("raise", "drop", "impute"):
            raise InputError(f'missing must be "raise" or "drop" or "impute", not {quote(self.missing)}.')
        if self.max_missing is not None and not (is_real(self.max_missing) and 0 <= self.max_missing < 1):
            raise InputError(f"max_missing is a share, at least 0 and below 1, not {self.max_missing!r}.")
        if self.transform is not None:
            require_choice("transform", self.transform, TRANSFORMS)
        if self.most_variable is not None:
            require_count("most_variable", self.most_variable, 1)

    def before_rows(self, columns: Variables, name_row: RowNamer) -> Variables:
        """The steps that come before incomplete rows are dropped."""
        if self.max_missing is not None:
            gappy = np.isnan(columns.values).mean(axis=0) > self.max_missing
            gappy &= _outside(columns, self.adjusting, self.asked_for)
            reason = f"more than {100 * self.max_missing:g}% of the values were missing"
            columns = self._drop(columns, gappy, f"Dropped {count(int(gappy.sum()), 'predictor')} in which {reason}")
        if self.transform is not None:
            columns = self._transform(columns, self.transform, name_row)
        elif looks_like_counts(columns.values):
            self.notes.append(COUNTS_HINT)
        return columns if self.most_variable is None else self._filter(columns, self.most_variable)

    def needed_values(self, columns: Variables, response: Floats | None = None, *, has_more: bool = False) -> Floats:
        """The values, with 0 in the gaps that will be filled. A row with any other gap is left out.

        The model `has_more` if it has other columns, absorbed effects, or terms that are made from these. A `response`
        of two values tells of a model that is not linear.
        """
        if self.missing != "impute":
            return columns.values
        absent = np.isnan(columns.values)
        fillable = _outside(columns, self.adjusting) & absent.any(axis=0) & ~absent.all(axis=0)
        if fillable.any() and not np.isinf(columns.values).any():
            is_binary = response is not None and len(np.unique(response[~np.isnan(response)])) == 2
            fillable &= ~self._better_left_out(columns, fillable, not (has_more or is_binary))
        return np.where(absent & fillable, 0.0, columns.values)

    def _better_left_out(self, columns: Variables, fillable: Mask, is_whole_model: bool) -> Mask:
        """The columns whose incomplete rows go: the widest choice of `doubts_about` that leaves half of the rows."""
        absent = np.isnan(columns.values)
        rows = np.asarray(~absent[:, ~_outside(columns, self.adjusting)].any(axis=1))
        if not rows.any():
            return np.zeros(len(fillable), dtype=bool)
        values, sources = _with_dummies(columns, rows)
        for doubted in doubts_about(values, np.isnan(values), is_whole_model):
            chosen = fillable & np.isin(np.arange(len(fillable)), sources[doubted])
            if 2 * np.count_nonzero(~absent[rows][:, chosen].any(axis=1)) >= rows.sum():
                if chosen.any():
                    self.record(
                        f"Left out the rows that lack any of {count(int(chosen.sum()), 'predictor')} whose gaps were "
                        "too many, or too far from random, to be imputed without bias",
                        _named(columns, chosen),
                    )
                return chosen
        raise InputError(
            f"The gaps in {quote_few(_named(columns, chosen))} are not at random, as below a limit of detection. "
            "Imputing would pass their effects to other columns, and too few rows are complete. Drop such columns, "
            f"as max_missing={FEW_GAPS:g} (--max-missing) does, or fill them in from what you know of the gaps."
        )

    def with_stand_ins(self, columns: Variables, rows: Indices) -> Variables:
        """With observed values in the gaps of the kept rows, so that they can be coded. `filled` replaces them."""
        if self.missing != "impute" or not (absent := np.isnan(columns.values[rows])).any():
            return columns
        if empty := _named(columns, np.asarray(absent.all(axis=0))):
            raise InputError(f"Every value of the kept rows is missing in {quote_few(empty)}. Drop such columns.")
        values = columns.values.copy()
        for j in np.flatnonzero(absent.any(axis=0)).tolist():
            gaps = self._gaps[columns.names[j]] = absent[:, j]
            # Even quantiles leave a spline's knots, and a column's centre, where the observed values put them.
            shares = (np.arange(gaps.sum()) + 0.5) / gaps.sum()
            values[rows[gaps], j] = np.quantile(values[rows[~gaps], j], shares, method="nearest")
        self._record_imputing(columns, absent)
        return replace(columns, values=values)

    def filled(self, coded: Variables, reads: Mapping[str, Sequence[str]] | None = None) -> Variables:
        """Impute the coded columns. `reads` has the variables of each term that is more than its own variable."""
        if not self._gaps:
            return coded
        absent = np.zeros(coded.values.shape, dtype=bool)
        terms = {name: (j,) for j, name in enumerate(coded.names)} | coded.groups
        for term, members in terms.items():
            for name in self._gaps.keys() & (reads or {}).get(term, [term]):
                absent[:, list(members)] |= self._gaps[name][:, None]
        if empty := _named(coded, np.asarray(absent.all(axis=0))):
            raise InputError(f"No row has all the values that {quote_few(empty)} are made from.")
        return replace(coded, values=imputed(coded.values, absent))

    def record(self, action: str, names: list[str] | None = None) -> None:
        self.sentences.append(f"We {action[0].lower()}{action[1:]}.")
        self.notes.append(f"{action}: {quote_few(names)}." if names else f"{action}.")

    def _record_imputing(self, columns: Variables, absent: Mask) -> None:
        shares = absent.mean(axis=0)
        filled = f"{count(int(absent.sum()), 'missing value')} in {count(int(np.count_nonzero(shares)), 'predictor')}"
        self.record(
            f"Imputed {filled} once, by regression on the other predictors and without the response",
            _named(columns, shares > 0),
        )
        self.notes.append(
            f"Up to {shares.max():.0%} of a column was imputed ({quote(columns.names[shares.argmax()])}). "
            "The p-values assume that those gaps are at random."
        )

    def _drop(self, columns: Variables, unwanted: Mask, action: str) -> Variables:
        names = _named(columns, unwanted)
        if not names:
            return columns
        self.record(action, names)
        self.dropped.update(names)
        levels = {name: labels for name, labels in columns.levels.items() if name not in self.dropped}
        return replace(columns, values=columns.values[:, ~unwanted], names=_named(columns, ~unwanted), levels=levels)

    def _measured(self, columns: Variables) -> Mask:
        return _outside(columns, self.adjusting, self.unmeasured, columns.levels, columns.truths)

    def _indicators(self, columns: Variables) -> Mask:
        """Columns of 0 and 1 that are no counts. A rare taxon may have no other values, but few rows have it."""
        ones, zeros = (np.count_nonzero(columns.values == value, axis=0) for value in (1, 0))
        is_binary = (ones + zeros == np.count_nonzero(~np.isnan(columns.values), axis=0)) & (ones > 0) & (zeros > 0)
        is_common = ones >= COMMON_INDICATOR * (ones + zeros)
        return is_binary & (is_common | ~_outside(columns, self.asked_for))

    def _transform(self, columns: Variables, kind: str, name_row: RowNamer) -> Variables:
        chosen = self._measured(columns) & ~self._indicators(columns)
        names, block = _named(columns, chosen), columns.values[:, chosen]
        if not names:
            raise InputError(f"There is no numeric predictor for the {kind} transform.")
        if np.isinf(block).any():
            raise InputError(f"The data have infinite values: {locate(np.isinf(block), names, name_row)}.")
        if kind in COMPOSITIONAL and self.missing != "drop" and np.isnan(block).any():
            raise InputError(
                f"The {kind} transform needs each row's total, but values are missing: "
                f"{locate(np.isnan(block), names, name_row)}. Give --max-missing 0, or --missing drop."
            )
        values = columns.values.copy()
        values[:, chosen], result = transformed(kind, block, names, name_row)
        self.record(f"Replaced {count(len(names), 'numeric predictor')} by {result}")
        if spared := _named(columns, ~chosen):
            self.notes.append(f"Did not transform {quote_few(spared)}.")
        return replace(columns, values=values)

    def _filter(self, columns: Variables, most: int) -> Variables:
        ranked = np.flatnonzero(self._measured(columns) & _outside(columns, self.asked_for))
        if len(ranked) <= most:
            self.notes.append(f"There are only {len(ranked):,} predictors to rank by variance, so all were kept.")
            return columns
        block = columns.values[:, ranked]
        variances = np.ma.masked_invalid(block).var(axis=0).filled(0.0)
        # A column with an infinite value stays, to be reported.
        variances[np.isinf(block).any(axis=0)] = np.inf
        unwanted = np.zeros(len(columns.names), dtype=bool)
        unwanted[ranked[np.argsort(-variances, kind="stable")[most:]]] = True
        action = f"Kept the {most:,} of {len(ranked):,} numeric predictors with the largest variance"
        return self._drop(columns, unwanted, f"{action}, and dropped the others")


def _with_dummies(columns: Variables, rows: Mask) -> tuple[Floats, Indices]:
    """The columns that have a value in these rows, with each factor as its dummies; and the column behind each."""
    blocks, sources = [], []
    for j, (name, column) in enumerate(zip(columns.names, columns.values[rows].T, strict=True)):
        if np.isnan(column).all():
            continue
        block = column[:, None]
        if name in columns.levels:
            codes = used_levels(name, column[~np.isnan(column)], columns.levels[name])
            block = np.where(np.isnan(block), np.nan, block == codes[1:])
        blocks.append(block)
        sources += [j] * block.shape[1]
    return np.hstack(blocks), np.array(sources, dtype=np.intp)


def _outside(columns: Variables, *collections: Collection[str]) -> Mask:
    excluded = set().union(*collections)
    return np.array([name not in excluded for name in columns.names], dtype=bool)


def _named(columns: Variables, chosen: Mask) -> list[str]:
    return [columns.names[j] for j in np.flatnonzero(chosen).tolist()]
