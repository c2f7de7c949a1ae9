"""formulaic's operators, made to refuse a crossing that is too large or that would lose a term."""

from collections.abc import Callable, Mapping
from functools import cached_property
from math import comb
from typing import Any

from formulaic.parser import DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet, Term

from pptest import limits
from pptest.data.formulas.text import unmarked
from pptest.errors import InputError, LimitError


class CheckedOperators(DefaultOperatorResolver):
    @cached_property
    def operators(self) -> list[Operator]:
        checked = {"**": _power, "^": _power, ":": _product, "*": _factorial, "/": _product, "in": _product, "+": _sum}
        return [
            _replaced(operator, checked[operator.symbol])
            if operator.symbol in checked and operator.arity == 2
            else operator
            for operator in super().operators
        ]


def _replaced(operator: Operator, apply: Callable[..., Any]) -> Operator:
    def to_terms(left: Any, right: Any, context: Mapping[str, Any]) -> Any:
        return apply(left, right, lambda: operator.to_terms(left, right, context=context))

    return Operator(
        operator.symbol,
        arity=operator.arity,
        precedence=operator.precedence,
        associativity=operator.associativity,
        to_terms=to_terms,
    )


def _require_few(n_interactions: int) -> None:
    if n_interactions > limits.MAX_INTERACTIONS:
        raise LimitError(
            f"The formula crosses its terms into at least {n_interactions:,} interactions; "
            f"the limit is {limits.MAX_INTERACTIONS:,}."
        )


def _self_crossing(terms: Any) -> InputError:
    name = unmarked(":".join(factor.expr for factor in next(iter(terms)).factors))
    return InputError(
        f"In a formula, a power or a product crosses terms and leaves {name!r} as it is. "
        f"For its square, write I({name}**2)."
    )


def _product(left: Any, right: Any, usual: Callable[[], Any]) -> Any:
    if len(left) == 1 and list(left) == list(right):
        raise _self_crossing(left)
    shared = len(set(left) & set(right))
    _require_few(len(left) * len(right) - comb(shared + 1, 2))
    return usual()


def _interactions(terms: Any) -> int:
    return sum(len(term.factors) > 1 for term in terms)


def _factors(terms: Any) -> set[Any]:
    return {factor for term in terms for factor in term.factors}


def _counted(terms: Any) -> Any:
    if isinstance(terms, OrderedSet) and len(terms) > limits.MAX_INTERACTIONS:
        _require_few(_interactions(terms))
    return terms


def _sum(left: Any, right: Any, usual: Callable[[], Any]) -> Any:
    return _counted(usual())


def _factorial(left: Any, right: Any, usual: Callable[[], Any]) -> Any:
    """a * b keeps both sides beside their products, which are all new if the sides share no factor."""
    if _factors(left).isdisjoint(_factors(right)):
        _require_few(len(left) * len(right) + _interactions(left) + _interactions(right))
    return _counted(_product(left, right, usual))


def _power(base: Any, exponent: Any, usual: Callable[[], Any]) -> Any:
    """formulaic forms every one of the nᵏ products. Crossing in steps gives the same terms in the same order."""
    written = "+".join(map(str, exponent))
    if not written.isdecimal() or int(written) < 1:
        raise InputError(f"A power in a formula is a whole number from 1, not {written}. For others, use I(...).")
    if len(base) == 1 and int(written) > 1:
        raise _self_crossing(base)
    order, n_interactions = min(int(written), len(base)), 0
    for size in range(2, order + 1):
        _require_few(n_interactions := n_interactions + comb(len(base), size))
    crossed: OrderedSet[Term] = base
    for _ in range(order - 1):
        crossed = OrderedSet(term * other for term in crossed for other in base)
    return crossed
