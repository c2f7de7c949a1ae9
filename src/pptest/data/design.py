"""The checked, scaled data that the rest of the package works on: a `Design`, and with its response a `Dataset`."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pptest.arrays import Floats, Indices
from pptest.data.inputs.cells import Coded
from pptest.data.inputs.columns import Levels, complete_rows
from pptest.data.inputs.names import label_meant, label_text
from pptest.data.inputs.vectors import Rows, read_numbers, read_vector, row_labels, unwrap
from pptest.data.responses import (
    plain_response,
    read_response,
    split_entry,
    stated_order,
    status_labels,
    survival_outcomes,
)
from pptest.errors import InputError
from pptest.messages import quote, quote_few, row_namer


class FormulaTerm(NamedTuple):
    """The variables that a term reads, and whether it holds a basis: a transform with several columns, as a spline."""

    variables: tuple[str, ...]
    is_basis: bool


class Curve(NamedTuple):
    """The `terms` that read one numeric variable and no other, where they have several columns in all.

    `at` are ascending values of the variable, from across the data. `values` has the terms' columns at each.
    """

    terms: tuple[str, ...]
    at: Floats
    values: Floats


@dataclass(frozen=True)
class Recipe:
    """The terms that are more than a column of numbers.

    Attributes:
        terms: each one's factors, as their text and whether that is code.
        intercept: whether they were coded beside one.
        variables: the columns that they read, each with its levels, or None if it holds numbers.
        whole: those that were read as whole numbers, to be made levels.
        states: formulaic's, for each transform: a centre, knots and the like.
        categories: the levels of each factor that is categorical.
        row_bound: the factors whose value in a row depends on the other rows, which new rows cannot repeat.
        context: the caller's own names. None once the fit has been saved, since those are code.
    """

    terms: list[list[tuple[str, bool]]]
    intercept: bool
    variables: dict[str, list[str] | None]
    whole: list[str]
    states: dict[str, Any]
    categories: dict[str, list[Any]]
    row_bound: list[str] = field(default_factory=list)
    context: Mapping[str, Any] | None = field(default=None, compare=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(replace(self, context=None) if self.context else self)

    def stored(self) -> dict[str, Any] | None:
        """None if a transform of the caller's keeps a state that is not plain data."""
        try:
            return {name: _plain(value) for name, value in vars(self).items() if name != "context"}
        except TypeError:
            return None

    @staticmethod
    def restored(stored: Mapping[str, Any]) -> "Recipe":
        return Recipe(**{name: _restored(value) for name, value in stored.items() if name != "context"})


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """All that depends on X alone. Every field can be saved as an array or as JSON.

    Attributes:
        names: X's columns after factor coding, then the separate controls. No intercept.
        n_columns: how many of `names` are X's.
        intercept: whether the model has one.
        groups: named sets of indices into `names`: factors, formula terms and the user's own.
        center: for each name, the mean; 0 without an intercept.
        spread: for each name, the root mean square about `center`; 1 for a constant column.
        kept: ascending indices of the modelled columns: not constant, and one of each class of copies.
        matrix: (x − center) / spread for the kept columns, in Fortran order.
        representative: for each name, the index of its class's kept column; −1 if constant.
        copy_sign: standardised column j is `copy_sign[j]` times its standardised representative.
        controls: ascending indices of the unpenalised columns. All of them are kept.
        targets: ascending indices of the columns to make inference on; None for all.
        clusters: a code from 0 to G − 1 for each kept row.
        offset: a term of the linear predictor with coefficient 1, for each kept row.
        rows: the positions of the kept rows among those given.
        n_given: how many rows were given.
        row_labels: the pandas index of the given rows as text, which a later response must match.
        notes: what was read, recoded or dropped.
        warnings: what limits the analysis: constant columns, copies, dropped rows.
        factors: the 0/1 columns of each factor that is coded against a baseline. Interactions are not here.
        levels: the levels of each group that is a factor, or a factor times a number.
        sets: the names of the user's own groups.
        preparation: each step that changed the data, as a sentence for a methods paragraph.
        event: the label that a binomial response or a survival status, or a later one, is compared with.
        weights: a positive weight for each kept row, with mean 1.
        trials: a whole number from 1 for each kept row. The response counts the successes.
        second_clusters: codes as in `clusters`, for two-way clusters. Neither is nested in the other.
        time: the rank from 0 of each kept row's time. The rows stay in the order given.
        absorbed: for each kept row, a code from 0 for each absorbed factor. Every level has two rows or more.
        absorbed_names: the name of each column of `absorbed`.
        strata: a code from 0 for each kept row.
        survival: whether the response has two columns: a time, and 1 for an event or 0.
        entry: for each kept row, the time after which it is at risk.
        endogenous: the index of a treatment that may follow the noise, and `instruments` those of its instruments.
        stands_for: if the rows are made from summary statistics, how many real ones they stand for.
        from_a_panel: whether such rows have the correlations of other people than those behind the response.
        response_lags: ascending indices of the columns that are made from the response's earlier values.
        recipe: how a formula made its columns, if some are more than a column of numbers.
        terms: a formula's terms, each after those that it is built on. A column that no other term reads is left out.
        curves: by variable, those that a formula's terms draw.
        chromosomes: from a file of genotypes, each name's chromosome, or empty text. `positions` likewise.
        kinship: how the kept rows are related, with a mean of 1 on the diagonal.
        kinship_from_columns: whether that is made of the kept columns that are no controls.
        sources: the kept rows of each variable that a formula reads, and that is no column itself. Labels are codes.
        grades: the labels of an ordinal response, from the lowest. It is coded by its place among them, from 0.
    """

    names: tuple[str, ...]
    n_columns: int
    intercept: bool
    groups: dict[str, tuple[int, ...]]
    center: Floats
    spread: Floats
    kept: Indices
    matrix: Floats
    representative: Indices
    copy_sign: Indices
    controls: Indices
    targets: Indices | None
    clusters: Indices | None
    offset: Floats | None
    rows: Indices
    n_given: int
    row_labels: tuple[str, ...] | None
    notes: tuple[str, ...]
    warnings: tuple[str, ...]
    factors: dict[str, tuple[int, ...]] = field(default_factory=dict)
    levels: dict[str, Levels] = field(default_factory=dict)
    sets: tuple[str, ...] = ()
    preparation: tuple[str, ...] = ()
    event: str | None = None
    weights: Floats | None = None
    trials: Floats | None = None
    second_clusters: Indices | None = None
    time: Indices | None = None
    absorbed: Indices | None = None
    absorbed_names: tuple[str, ...] = ()
    strata: Indices | None = None
    survival: bool = False
    recipe: Recipe | None = None
    entry: Floats | None = None
    endogenous: int | None = None
    instruments: Indices | None = None
    stands_for: int | None = None
    from_a_panel: bool = False
    response_lags: tuple[int, ...] = ()
    terms: dict[str, FormulaTerm] = field(default_factory=dict)
    curves: dict[str, Curve] = field(default_factory=dict)
    chromosomes: tuple[str, ...] = ()
    positions: Floats | None = None
    kinship: Floats | None = None
    kinship_from_columns: bool = False
    sources: dict[str, Floats] = field(default_factory=dict)
    grades: tuple[str, ...] | None = None

    def __post_init__(self) -> None:
        for entry in fields(self):
            value = getattr(self, entry.name)
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __repr__(self) -> str:
        return f"Design({self.n} rows, {len(self.names)} columns, {len(self.kept)} modelled)"

    @property
    def n(self) -> int:
        """The number of kept rows."""
        return len(self.rows)

    @cached_property
    def term_columns(self) -> dict[str, tuple[int, ...]]:
        """For each of `terms`, its indices into `names`."""
        single = {name: (j,) for j, name in enumerate(self.names) if name in self.terms}
        return {name: self.groups.get(name) or single[name] for name in self.terms}

    @property
    def bases(self) -> dict[str, tuple[int, ...]]:
        """`term_columns`, for the terms whose columns mean something only together."""
        return {name: self.term_columns[name] for name, term in self.terms.items() if term.is_basis}

    @property
    def reverses_response(self) -> bool:
        """Whether the event is 0 or false, so that a response as it was given and as it was coded are opposites."""
        return self.event in ("0", "False")

    def grade_labels(self, values: Floats) -> list[str]:
        """Those of a coded ordinal response's `values`."""
        return [label_text(value) if self.grades is None else self.grades[int(value)] for value in values.tolist()]

    def original(self, places: Indices) -> Floats:
        """The columns of these names, in the user's units."""
        representative = self.representative[places]
        signs = np.where(representative >= 0, self.copy_sign[places], 0)
        standard = self.matrix[:, np.searchsorted(self.kept, representative)] * signs
        return standard * self.spread[places] + self.center[places]

    def row_sums(self, weights: Floats) -> Floats:
        """For each name, its weighted sum over the rows, in the user's units."""
        sums = (weights @ self.matrix)[np.searchsorted(self.kept, self.representative)]
        return np.where(self.representative >= 0, sums * self.copy_sign, 0) * self.spread + weights.sum() * self.center

    def _given_rows(self, data: Any, what: str) -> tuple[Rows, Indices]:
        """The rows of data that are given for all the rows or for the kept ones; and which of them are kept."""
        length, labels, used = len(unwrap(data, what)), self.row_labels, self.rows
        if length != self.n_given:
            if length != self.n:
                kept = f", of which {self.n:,} were kept" if self.n < self.n_given else ""
                raise InputError(f"{what} has {length:,} rows, but X has {self.n_given:,}{kept}.")
            labels = None if labels is None else tuple(labels[row] for row in self.rows)
            used = np.arange(self.n)
        return Rows(length, labels, row_namer(labels or row_labels(data))), used

    @property
    def shared_clusters(self) -> Indices | None:
        """None if there is only a cluster for each row, which is how a user says that the rows are independent."""
        is_alone = self.time is None and self.second_clusters is None
        return None if self.clusters is None or (is_alone and self.clusters.max() + 1 == self.n) else self.clusters

    def row_values(self, data: Any, what: str) -> Coded:
        """A number or a label for each kept row."""
        rows, used = self._given_rows(data, what)
        coded = read_vector(data, what, rows).at(used)
        if (absent := np.isnan(coded.values)).any():
            raise InputError(f"{what} is missing in {rows.among(used)(int(absent.argmax()))}.")
        return coded

    def response(self, y: Any) -> np.ndarray:
        """Check and align a new response, given for all the rows or for the kept ones."""
        rows, used = self._given_rows(y, "y")
        y, entry = split_entry(y) if self.survival else (y, None)
        entry = None if entry is None else read_numbers(entry, "entry", rows).values[used]
        if entry is not None and (self.entry is None or not np.array_equal(entry, self.entry)):
            raise InputError("A refit keeps the first fit's times of entry, and these differ. Make a new fit.")
        columns = {name: coded.at(used) for name, coded in read_response(y, rows, self.survival).items()}
        complete_rows(
            [(coded.values, [name]) for name, coded in columns.items()],
            "raise",
            rows.among(used),
            advice="A refit keeps the same rows, so fill them in or make a new fit.",
        )
        *others, coded = columns.values()
        if others and not self.survival:
            raise InputError(f"This refit takes one response, but y has {len(columns):,} columns.")
        if self.survival:
            # A status that is 0 or 1 already need not have the first one's labels.
            has_event = coded.levels is not None or self.event in status_labels(coded)
            return survival_outcomes(columns, self.event if has_event else None, rows.among(used), self.entry).y
        values = plain_response(coded, self.trials, rows.among(used))
        labels_given = np.array([label_text(value) for value in values.tolist()])
        if self.grades is not None:
            return _places(values, self.grades, stated_order(y, values))
        if (
            self.trials is None
            and self.event not in labels_given.tolist()
            and len(order := stated_order(y, values)) == 2
        ):
            return labels_given == order[1]
        if self.event is None:
            return values
        if coded.is_truth:
            return values == 0 if self.event == "False" else values
        is_event = labels_given == self.event
        return is_event if is_event.any() else values


class Response(NamedTuple):
    """One of several. `y` has its values on the kept rows that are `held`; see `Dataset`."""

    name: str
    held: Indices
    y: np.ndarray
    order: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Dataset:
    """A design and its response: float64 if numeric, else booleans or labels, for the kept rows.

    With `design.survival`, `y` has two columns: the time, and 1 for an event or 0.
    `order` has the response's labels, if their order was stated; and `levels` has them as a factor's would come.
    `aside` has columns of a file that were asked for apart from the model, for all the given rows.
    With several `responses`, `y` has a column for each, and NaN in its gaps.
    """

    design: Design
    y: np.ndarray
    response_name: str
    order: tuple[str, ...] = ()
    aside: pd.DataFrame = field(default_factory=pd.DataFrame, repr=False)
    responses: tuple[Response, ...] = ()
    levels: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.y.flags.writeable = False


def with_event(dataset: Dataset, event: object) -> Dataset:
    """The data set whose response is whether each row has the value `event`."""
    if dataset.design.trials is not None:
        raise InputError("event= (--event) cannot be combined with trials: the response counts the successes.")
    labels = np.array([label_text(value) for value in dataset.y.tolist()])
    levels, wanted = sorted(set(labels.tolist())), label_text(event)
    if (chosen := label_meant(wanted, levels)) is None:
        values = " and ".join(map(quote, levels)) if len(levels) == 2 else quote_few(levels)
        raise InputError(f"The event is {quote(wanted)}, but the response's values are {values}.")
    others = quote_few([level for level in levels if level != chosen])
    design = replace(
        dataset.design,
        event=chosen,
        notes=(*dataset.design.notes, f"Coded {quote(chosen)} as True, against {others}."),
        preparation=(*dataset.design.preparation, f"The event was {quote(chosen)}, against {others}."),
    )
    return replace(dataset, design=design, y=labels == chosen)


def with_grades(dataset: Dataset) -> Dataset:
    """The data set whose response is each row's place in the stated order. Plain numbers have their own."""
    if dataset.order:
        places = _places(dataset.y, dataset.order, dataset.order)
        return replace(dataset, design=replace(dataset.design, grades=dataset.order), y=places)
    if dataset.y.dtype == object:
        labels = sorted(set(map(label_text, dataset.y.tolist())))
        raise InputError(
            f"The grades {quote_few(labels)} are in no stated order. List them from the lowest, as --levels "
            f"'{dataset.response_name}=LOW,MIDDLE,HIGH', or give pd.Categorical(y, [...], ordered=True)."
        )
    return dataset


def _places(y: np.ndarray, grades: tuple[str, ...], order: tuple[str, ...]) -> Floats:
    """Those of the labels `y` among the `grades`. Numbers in no stated `order` may be such places already."""
    labels = list(map(label_text, y.tolist()))
    if not order and y.dtype != object and np.isin(y, np.arange(len(grades))).all():
        return y.astype(float)
    if not set(labels) <= set(grades) or list(order) != [label for label in grades if label in order]:
        raise InputError(f"A refit keeps the first fit's grades, in their order: {quote_few(grades)}. Make a new fit.")
    return np.array([grades.index(label) for label in labels], float)


def _plain(value: Any) -> Any:
    """JSON has only text for keys, so a mapping becomes its pairs."""
    if isinstance(value, Mapping):
        return {"pairs": [[_plain(key), _plain(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    value = value.item() if isinstance(value, np.generic) else value
    is_number = isinstance(value, int | float | np.ndarray) and np.isfinite(value).all()
    if not (is_number or value is None or isinstance(value, str)):
        raise TypeError(type(value))
    return value


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _restored(item) for key, item in value["pairs"]}
    return list(map(_restored, value)) if isinstance(value, list) else value
