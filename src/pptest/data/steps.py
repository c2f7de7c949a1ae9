"""The steps that prepare the data, and the account of them that a fit gives.

In their order: drop gappy columns, transform, keep the most variable, add lags, choose the rows, and impute.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from pptest import limits
from pptest.arrays import Floats, Indices, Mask
from pptest.checks import is_real, require_choice, require_count
from pptest.data.imputing import FEW_GAPS, doubts_about, imputed
from pptest.data.inputs.columns import Part, Variables, complete_rows, locate, used_levels
from pptest.data.inputs.times import Timeline
from pptest.data.roles import Roles
from pptest.errors import InputError
from pptest.messages import RowNamer, count, first_few, quote, quote_few

COMPOSITIONAL = ("log-cpm", "clr")
_FEWEST_COUNT_COLUMNS = 10
_LARGE_COUNT = 100

# Among counts, a column that is 1 in this share of the rows would sometimes be 2.
_COMMON_INDICATOR = 0.2
_COUNTS_HINT = (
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
        warnings: about the rows that were dropped for missing values.
    """

    missing: str = "raise"
    max_missing: float | None = None
    transform: str | None = None
    most_variable: int | None = None
    adjusting: set[str] = field(default_factory=set)
    asked_for: set[str] = field(default_factory=set)
    unmeasured: Collection[str] = ()
    dropped: set[str] = field(default_factory=set)
    response_lags: list[str] = field(default_factory=list)
    sentences: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _gaps: dict[str, Mask] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.missing not in ("raise", "drop", "impute"):
            raise InputError(f'missing must be "raise" or "drop" or "impute", not {quote(self.missing)}.')
        if self.max_missing is not None and not (is_real(self.max_missing) and 0 <= self.max_missing < 1):
            raise InputError(f"max_missing is a share, at least 0 and below 1, not {self.max_missing!r}.")
        if self.transform is not None:
            require_choice("transform", self.transform, _TRANSFORMS)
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
        elif _looks_like_counts(columns.values):
            self.notes.append(_COUNTS_HINT)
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
        is_common = ones >= _COMMON_INDICATOR * (ones + zeros)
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
        values[:, chosen], result = _transformed(kind, block, names, name_row)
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


def add_lags(
    columns: Variables,
    response: Mapping[str, Floats],
    predictors: list[str],
    lags: int,
    timeline: Timeline,
    steps: Preparation,
) -> tuple[Variables, Mask]:
    """The columns with the lags of `response` and `predictors` at their end, and the rows too early to have them."""
    position = {name: j for j, name in enumerate(columns.names)}
    series = {**response, **{name: columns.values[:, position[name]] for name in predictors}}
    if not series:
        raise InputError("lags= (--lags) found no numeric column to lag.")
    if lags >= timeline.n:
        raise InputError(f"{lags:,} lags need more than the {timeline.n:,} rows of the data.")
    limits.require_design(timeline.n, len(position) + lags * len(series), "X with its lags")
    names = [f"{name}_lag{k}" for name in series for k in range(1, lags + 1)]
    if clash := [name for name in names if name in position]:
        raise InputError(f"lags= (--lags) would add {quote_few(clash)}, which the data have already.")
    earlier = np.column_stack([timeline.earlier(k) for k in range(1, lags + 1)])
    blocks = [np.where(earlier < 0, np.nan, values[earlier]) for values in series.values()]
    of_response = names[: lags * len(response)]
    steps.response_lags += of_response
    # The response is never imputed, nor used to impute.
    steps.adjusting.update(of_response)
    which = "lag 1" if lags == 1 else f"lags 1 to {lags}"
    also = "the response and " if response else ""
    steps.record(f"Added {which} of {also}{count(len(predictors), 'predictor')}", names)
    too_early = np.zeros(timeline.n, dtype=bool)
    too_early[timeline.rows] = (earlier[timeline.rows] < 0).any(axis=1)
    return replace(columns, values=np.hstack([columns.values, *blocks]), names=columns.names + names), too_early


def choose_rows(parts: Sequence[Part], roles: Roles, steps: Preparation, too_early: Mask | None) -> Indices:
    """The rows that count for something, are complete in `parts` and `roles`, and are not alone in an absorbed level.

    `steps` gets the account of the others.
    """
    rows, parts = roles.rows, [*parts, *roles.parts(roles.columns)]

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
    for role, reason in (("weights", "with a weight of 0"), ("trials", "with no trials")):
        if (amounts := roles.values(role)) is not None:
            kept = without(kept, amounts[kept] == 0, reason)
    if len(kept) < rows.n:
        parts = [(values[kept], names) for values, names in parts]
    complete, dropped = complete_rows(parts, steps.missing, rows.among(kept))
    if dropped:
        n = len(kept)
        steps.warnings += dropped
        steps.sentences.append(f"We left out {n - len(complete):,} of {count(n, 'row')} for missing values.")
    kept = kept[complete]
    if absorbed := roles.columns.get("absorb"):
        factors = [np.unique(column.values[kept], return_inverse=True)[1] for column in absorbed.values()]
        kept = without(kept, singletons(factors), "alone in a level of an absorbed factor")
    return kept


def singletons(factors: Sequence[Indices]) -> Mask:
    """Leaving out one such row can leave another alone."""
    left = np.arange(len(factors[0]))
    while (alone := np.any([np.bincount(codes[left])[codes[left]] == 1 for codes in factors], axis=0)).any():
        left = left[~alone]
    return ~np.isin(np.arange(len(factors[0])), left)


def _log_cpm(values: Floats) -> tuple[Floats, str]:
    """As in Law et al. (2014), without their weights."""
    shares = (values + 0.5) / (values.sum(axis=1, keepdims=True) + 1)
    return np.log2(1e6 * shares), "log2 counts per million, with 0.5 added to each count and 1 to each row's total"


def _clr(values: Floats) -> tuple[Floats, str]:
    added = values[values > 0].min() / 2 if (values == 0).any() else 0.0
    logs = np.log(values + added)
    zeros = f", after adding {added:g} (half the least positive value) to every value" if added else ""
    return logs - logs.mean(axis=1, keepdims=True), f"centred log-ratios{zeros}"


_TRANSFORMS: dict[str, Callable[[Floats], tuple[Floats, str]]] = {
    "log": lambda values: (np.log(values), "their natural logarithms"),
    "log1p": lambda values: (np.log1p(values), "the natural logarithm of 1 plus each value"),
    "log-cpm": _log_cpm,
    "clr": _clr,
}


def _transformed(kind: str, values: Floats, names: Sequence[str], name_row: RowNamer) -> tuple[Floats, str]:
    """The new values, and what they are."""

    def refuse(cells: Mask, need: str, advice: str) -> None:
        if cells.any():
            raise InputError(f"The {kind} transform needs {need}: see {locate(cells, names, name_row)}. {advice}")

    refuse(values < 0, "values that are not negative", "Drop such columns, or make them controls, which it spares.")
    if kind == "log":
        if np.isin(values, (0, 1)).all():
            raise InputError(
                'The log transform is for the predictors, which are all 0 or 1. For the response, use "log(y) ~ ." as '
                "the formula."
            )
        refuse(values == 0, "values above 0", "Use log1p or, if 0 means missing, --na 0.")
    if kind in COMPOSITIONAL:
        if len(names) < 2:
            raise InputError(f"The {kind} transform needs at least two columns.")
        refuse((values == 0) & (values == 0).all(axis=1, keepdims=True), "a total above 0", "Leave out such rows.")
    return _TRANSFORMS[kind](values)


def _looks_like_counts(values: Floats) -> bool:
    """Whether most columns hold whole numbers with a long upper tail, unlike genotypes, scores or ages."""
    if values.shape[1] < _FEWEST_COUNT_COLUMNS or not np.any(values[:100] >= _LARGE_COUNT):
        return False
    sample = np.nan_to_num(values[:1000, :: max(values.shape[1] // 1000, 1)])
    whole = ((sample >= 0) & (sample == np.round(sample))).all(axis=0)
    skewed = sample.max(axis=0) > 2 * np.median(sample, axis=0) + 2
    return bool(whole.mean() > 0.8 and skewed.mean() > 0.5)
