"""Confidence intervals, as the values that the test does not reject."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from pptest.arrays import Floats
from pptest.errors import HypothesisError
from pptest.families import GAUSSIAN
from pptest.methods.model import Model
from pptest.nulls import Columns, Linear, Maximum, Minimum, Norm, Null, Quantity, Zero, parse_quantity
from pptest.procedures.assumptions import sparsity_note
from pptest.procedures.intervals.explained import Ends, explained, linear_signal
from pptest.procedures.tests.algorithm_1 import adds_up
from pptest.procedures.tests.binding import bind, require_measured
from pptest.procedures.tests.linear import combination_notes
from pptest.procedures.tests.norm import NormOfFew
from pptest.procedures.tests.norm_estimate import (
    NormEstimate,
    estimate_norm,
    estimate_signal,
    largest_signal,
)
from pptest.procedures.tests.registry import evidence_against
from pptest.procedures.tests.verdict import SEARCHED
from pptest.results.interval import Interval

SIGNAL, EXPLAINED = "signal", "explained"
PROBES = 30
FROM_THE_DEFAULT = (
    "This interval is from the default method, and need not agree with this fit's tests. Algorithm 1's would "
    "miss too often here."
)


def _edge(rejects: Callable[[float], bool], inside: float, step: float, limit: float | None = None) -> float:
    """From `inside`, the last value not rejected in the direction of `step`, going no further than `limit`."""
    outside = limit
    if outside is None:
        outside = next((x for x in inside + step * 4.0 ** np.arange(16) if rejects(x)), None)
        if outside is None:
            return float(np.copysign(np.inf, step))
    elif not rejects(outside):
        return outside
    while abs(outside - inside) > 1e-7 * (abs(step) + abs(inside)):
        middle = (inside + outside) / 2
        inside, outside = (inside, middle) if rejects(middle) else (middle, outside)
    return float(inside)


def _outermost_edge(rejects: Callable[[float], bool], inside: float, step: float, limit: float | None = None) -> float:
    """A p-value can jump up as another constraint binds, so values past one edge may be kept again."""
    edge = _edge(rejects, inside, step, limit)
    if not np.isfinite(edge) or edge == limit:
        return edge
    reach = edge - inside if limit is None else min(edge - inside, limit - edge, key=abs)
    kept = (value for value in edge + reach * np.linspace(1, 0, PROBES, endpoint=False) if not rejects(value))
    return edge if (value := next(kept, None)) is None else _edge(rejects, value, reach / PROBES, limit=edge + reach)


def whole_fit_quantity(text: str, columns: Columns) -> str | None:
    """ "signal" or "explained", if the text is one. A column of that name wins over the bare word."""
    word = text.strip().removesuffix("()")
    return word if word in (SIGNAL, EXPLAINED) and text.strip() not in columns.positions else None


def is_signal(text: str, columns: Columns) -> bool:
    """Whether the text asks how strong the whole signal is, in either form."""
    return whole_fit_quantity(text, columns) is not None


def as_quantity(model: Model, quantity: object) -> Quantity | Floats | str:
    """Parsed text, weights over the user's coordinates, or the word for a quantity of the whole fit."""
    columns = model.columns
    if isinstance(quantity, str):
        if word := whole_fit_quantity(quantity, columns):
            if word == SIGNAL:
                require_measured(model, columns.counted_indices)
            return word
        parsed = parse_quantity(quantity, columns)
        require_measured(model, parsed.involved)
        bind(model, Zero(parsed.involved).bind(columns))
        return parsed
    try:
        row = bind(model, Linear(quantity, equals=0.0))
    except HypothesisError as error:
        raise HypothesisError(
            f'An interval is for one quantity: text such as "x0 - x1", or weights A over the columns. {error}'
        ) from None
    if not isinstance(row, Linear) or row.A.shape[0] != 1:
        raise HypothesisError("An interval is for one linear combination; these weights have several rows.")
    weights = np.zeros(len(columns.names))
    weights[row.involved] = row.A[0]
    return weights


class Inversion:
    """Each method named for a kind of quantity returns the two ends, an estimate and notes."""

    def __init__(self, model: Model, alpha: float) -> None:
        self.model, self.alpha = model, alpha
        paper, self.columns = model.paper, model.columns
        self.coef = self.model.coefficients.estimates().value if paper is None else paper.units.to_user(paper.initial)

    def rejects(self, null: Null, share: float = 1.0) -> bool:
        return evidence_against(self.model, null.bind(self.columns)).pvalue <= share * self.alpha

    def _size(self, quantity: Quantity) -> float:
        return float(np.abs(self.coef[quantity.involved]).max()) or self.model.units.scale

    def _weights(self, quantity: Quantity) -> Floats:
        weights = np.zeros(len(self.coef))
        weights[quantity.involved] = quantity.weights
        return weights

    def equals(self, weights: Floats, value: float) -> Null:
        used = np.flatnonzero(weights)
        return Linear({self.columns.names[j]: weights[j] for j in used}, equals=value)

    def sparsity(self, quantity: Quantity) -> Ends:
        low, certified = 0, True
        while low < len(quantity.involved):
            found = evidence_against(self.model, quantity.null_at(low).bind(self.columns))
            if found.pvalue > self.alpha:
                break
            low, certified = low + 1, found.certified
        notes = ("No test can bound sparsity from above: tiny effects look like none.", *[SEARCHED] * (not certified))
        return low, np.inf, None, notes

    def betamin(self, quantity: Quantity) -> Ends:
        size = self._size(quantity)
        return 0.0, _edge(lambda c: self.rejects(quantity.null_at(c)), 1e-9 * size, size), None, ()

    def _lower_bound(self, quantity: Quantity, inside: float, share: float) -> float:
        if not inside:
            return 0.0
        return _outermost_edge(lambda c: self.rejects(quantity.null_at(c), share), inside, -inside, 0.0)

    def l1(self, quantity: Quantity) -> Ends:
        size = float(np.abs(self.coef[quantity.involved]).sum())
        high = np.inf
        if self.model.paper is None:
            found = self.model.coefficients.estimates().take(quantity.involved)
            if np.isfinite(found.stderr).all():
                score = self.model.coefficients.resampled(quantity.involved)[0].critical_score(self.alpha)
                high = np.abs(found.ends(score)).max(axis=0).sum()
        return self._lower_bound(quantity, size, 1.0), high, None, ()

    def _norm_ends(self, found: NormEstimate, power: int) -> Ends:
        low, high = found.lower(self.alpha / 2), found.upper(-special.ndtri(self.alpha / 2))
        return low**power, high**power, found.value**power, found.assumptions(self.model.design.n)

    def _norm_of_few(self, norm: NormOfFew, step: float) -> Ends:
        plain = float(np.linalg.norm(norm.few.metric.center))
        low = _edge(lambda c: norm.pvalue_at_most(c) <= self.alpha / 2, plain, -plain, 0.0)
        return low, _edge(lambda c: norm.pvalue_at_least(c) <= self.alpha / 2, low, step), norm.value, ()

    def norm(self, quantity: Quantity) -> Ends:
        null = quantity.null_at(1.0)
        if self.model.paper is None and isinstance(null, Norm):
            if few := NormOfFew.of(self.model, null):
                return self._norm_of_few(few, self._size(quantity))
            if found := estimate_norm(self.model, null):
                return self._norm_ends(found, 1)
        size = float(np.linalg.norm(self.coef[quantity.involved]))
        names = [self.columns.names[j] for j in quantity.involved]
        high = _edge(lambda c: self.rejects(Norm(at_least=c, columns=names), 0.5), size, self._size(quantity))
        return self._lower_bound(quantity, size, 0.5), high, size, ()

    def extreme(self, quantity: Quantity) -> Ends:
        values, step = self.coef[quantity.involved], self._size(quantity)
        kind, value = (Maximum, values.max()) if quantity.kind == "max" else (Minimum, values.min())
        names = [self.columns.names[j] for j in quantity.involved]
        low = _outermost_edge(lambda c: self.rejects(kind(upper=c, columns=names), 0.5), value, -step)
        high = _outermost_edge(lambda c: self.rejects(kind(lower=c, columns=names), 0.5), value, step)
        return low, high, value, ()

    def explained(self) -> Ends:
        return explained(self.model, self.alpha)

    def signal(self) -> Ends:
        design = self.model.design
        if self.model.settings.family is GAUSSIAN and not len(design.controls) and design.weights is None:
            return linear_signal(self.model, self.alpha)
        low, high, estimate, notes = self._norm_ends(estimate_signal(self.model), 2)
        # Far enough out to add almost nothing to the other bound's error rate.
        return low, min(high, largest_signal(self.model, -special.ndtri(self.alpha / 20))), estimate, notes

    def combination(self, weights: Floats, constant: float = 0.0) -> Ends:
        if self.model.paper is None:
            found = self.model.coefficients.combination(weights)[0]
            low, high = np.ravel(found.ends(-special.ndtri(self.alpha / 2))) + constant
            notes = combination_notes(self.model, found, int(np.count_nonzero(weights)))
            return low, high, found.value[0] + constant, notes
        value = float(weights @ self.coef)
        step = float(np.abs(weights[: len(self.model.column_map.places)] / self.model.design.spread).max() or 1.0)
        step *= self.model.units.scale
        low, high = (_edge(lambda t: self.rejects(self.equals(weights, t)), value, sign * step) for sign in (-1, 1))
        return low + constant, high + constant, value + constant, ()

    def linear(self, quantity: Quantity) -> Ends:
        return self.combination(self._weights(quantity), quantity.constant)

    def ratio(self, quantity: Quantity) -> Ends:
        """Fieller's interval: t is kept if numerator − t × denominator may be zero."""
        top, bottom = quantity.numerator, quantity.denominator
        if top is None or bottom is None:
            raise HypothesisError(f"{quantity.text} is not a ratio.")
        above, below = self._weights(top), self._weights(bottom)
        low, high, divisor, _ = self.combination(below, bottom.constant)
        if low <= 0 <= high or not divisor:
            return -np.inf, np.inf, None, ("The denominator may be zero, so the ratio has no bound.",)

        def rejects(t: float) -> bool:
            if (above - t * below).any():
                return self.rejects(quantity.null_at(t))
            return t * bottom.constant != top.constant

        ends = self.combination(above, top.constant) if above.any() else (top.constant,) * 3
        value, step = (ends[2] or 0.0) / divisor, max(abs(ends[0]), abs(ends[1])) / abs(divisor)
        if not np.isfinite(step):
            return -np.inf, np.inf, None, ("The numerator has no bound.",)
        return _edge(rejects, value, -step), _edge(rejects, value, step), value, ()


def _example_null(model: Model, quantity: Quantity | Floats) -> Null:
    if isinstance(quantity, np.ndarray):
        return Inversion(model, 0.0).equals(quantity, 0.0).bind(model.columns)
    return quantity.null_at(np.pi)


def interval(model: Model, quantity: object, level: float) -> Interval:
    parsed = as_quantity(model, quantity)
    swapped: tuple[str, ...] = ()
    if model.paper is not None and (
        isinstance(parsed, str) or model.doubts_the_paper or adds_up(_example_null(model, parsed))
    ):
        model, swapped = replace(model, paper=None), (FROM_THE_DEFAULT,) * (not isinstance(parsed, str))
    if not isinstance(parsed, str):
        model = model.naming(np.flatnonzero(parsed) if isinstance(parsed, np.ndarray) else parsed.involved)
    inversion = Inversion(model, 1 - level)
    if isinstance(parsed, str):
        text, kind, ends = parsed, parsed, getattr(inversion, parsed)()
    elif isinstance(parsed, np.ndarray):
        text, kind, ends = "the given linear combination", "linear", inversion.combination(parsed)
    else:
        invert = inversion.extreme if parsed.kind in ("max", "min") else getattr(inversion, parsed.kind)
        text, kind, ends = parsed.text, parsed.kind, invert(parsed)
    low, high, estimate, notes = ends
    notes = (*(() if isinstance(parsed, str) else sparsity_note(model)), *notes, *swapped)
    low, estimate = low if kind == "sparsity" else float(low), None if estimate is None else float(estimate)
    return Interval(text, kind, low, float(high), level, estimate, model.method, notes)
