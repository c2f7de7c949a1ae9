"""Parsing a formula into its response and its terms."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from math import comb
from typing import Any

from formulaic import Formula, SimpleFormula
from formulaic.parser.types import Factor, Term

from pptest import limits
from pptest.data.formulas.text import quote_names
from pptest.data.names import unknown_name
from pptest.errors import InputError, LimitError, PPTestError
from pptest.messages import quote

_TRIAL_COLUMNS = 4


@dataclass(frozen=True)
class Model:
    """A parsed formula. `terms` leaves the intercept out; `variables` has the columns each term reads."""

    response: Term
    terms: list[Term]
    intercept: bool
    variables: dict[Term, list[str]]


@contextmanager
def formula_errors(formula: str) -> Iterator[None]:
    """A formula is code, so whatever it raises is a fault of the input."""
    try:
        yield
    except (PPTestError, MemoryError):
        raise
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"Cannot use the formula {quote(formula)}: {reason}") from error


def term_name(term: Term) -> str:
    return ":".join(factor.expr for factor in term.factors)


def plain_column(term: Term) -> str | None:
    """The column that a term is, if it is nothing more."""
    first = term.factors[0]
    return first.expr if len(term.factors) == 1 and first.eval_method is Factor.EvalMethod.LOOKUP else None


def column_term(name: str) -> Term:
    return Term([Factor(name, eval_method="lookup")])


def parse_model(
    formula: str, columns: Sequence[str], *, outside_dot: set[str], added: Sequence[str], index_name: Any
) -> Model:
    """Parse `formula`. `.` leaves out `outside_dot`, and each of `added` becomes a term if it is not one."""
    if not isinstance(formula, str) or "~" not in formula:
        raise InputError(f"A formula is text like 'y ~ a + b', not {quote(formula)}.")
    known = set(columns)

    def resolve(name: str) -> str:
        # `- id` is harmless when the identifier is already the index.
        if name not in known and name != index_name:
            raise unknown_name(name, columns, "a variable of the formula")
        return name

    def variables(term: Term) -> list[str]:
        names = []
        for factor in term.factors:
            if factor.eval_method is Factor.EvalMethod.LOOKUP:
                names.append(factor.expr)
            elif factor.eval_method is Factor.EvalMethod.PYTHON:
                names += quote_names(factor.expr, known, resolve, is_code=True)[1]
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"{quote(unknown[0])} names the rows, so it cannot be a term of the formula.")
        return names

    text, mentioned = quote_names(formula, known, resolve)
    named = set(mentioned)
    with formula_errors(formula):
        free = [name for name in columns if name not in named and name not in outside_dot]
        # A trial on a few columns shows how `.` will multiply, before the cost is paid.
        response, trial_terms = _sides(text, free[:_TRIAL_COLUMNS])
        _require_few_terms(trial_terms, free)
        left_out = outside_dot | set(variables(response))
        _, terms = _sides(text, [name for name in columns if name not in left_out])
    intercept = any(term.degree == 0 for term in terms)
    terms = [term for term in terms if term.degree > 0]
    present = {plain_column(term) for term in terms}
    terms += [column_term(name) for name in dict.fromkeys(added) if name not in present]
    terms.sort(key=lambda term: term.degree)
    used = {term: variables(term) for term in (response, *terms)}
    if (name := plain_column(response)) and any(name in used[term] for term in terms):
        raise InputError(f"The response {quote(name)} is also among the predictors or controls.")
    return Model(response, terms, intercept, used)


def _sides(text: str, dot: list[str]) -> tuple[Term, list[Term]]:
    parsed: Any = Formula.from_spec(text, context={"__formulaic_variables_available__": dot})
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if not isinstance(left, SimpleFormula) or len(left) != 1 or left[0].degree != 1:
        raise InputError(f"A formula needs exactly one response, left of '~': {quote(text)}.")
    if not isinstance(right, SimpleFormula):
        raise InputError(f"A formula has one right-hand side, with no '|': {quote(text)}.")
    return left[0], list(right)


def _require_few_terms(trial_terms: list[Term], free: list[str]) -> None:
    trial = set(free[:_TRIAL_COLUMNS])
    order = max((sum(factor.expr in trial for factor in term.factors) for term in trial_terms), default=0)
    if order > 1 and (n_terms := comb(len(free), order)) > limits.MAX_INTERACTIONS:
        raise LimitError(
            f"The formula crosses {len(free):,} columns into at least {n_terms:,} interactions; "
            f"the limit is {limits.MAX_INTERACTIONS:,}."
        )
