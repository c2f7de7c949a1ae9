"""A formula's endogenous treatment and instruments, from its bracket or from the options."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from pptest.data.formulas.sides import split_instruments
from pptest.data.formulas.terms import Model, term_name
from pptest.data.formulas.text import left_side
from pptest.data.inputs.names import given_names, is_position, name_at
from pptest.data.roles.instruments import INSTRUMENT_ROLES, Instrumenting
from pptest.errors import InputError
from pptest.messages import quote, quote_few


def _require_one_endogenous_term(model: Model, treatments: Sequence[object]) -> None:
    """A term such as d:x or I(d**2) would follow the noise as d does."""
    own = [term for term in model.terms if term_name(term) in treatments]
    for term in (term for term in own if len(set(model.variables[term])) == 1):
        name = model.variables[term][0]
        if others := [term_name(other) for other in model.terms if other not in own and name in model.variables[other]]:
            raise InputError(
                f"{quote(name)} is endogenous, and so is every term that uses it: {quote_few(others)}. "
                "pptest takes one endogenous column."
            )


def with_instruments(
    formula: str,
    parse: Callable[..., Model],
    options: Instrumenting,
    given: list[str],
    *,
    outside_dot: set[str],
    added: list[str],
) -> tuple[Model, Instrumenting]:
    """The model with all its terms, and which of them have these roles."""
    outer, sides = split_instruments(formula)
    if sides and options:
        raise InputError("The instruments are given twice: in the formula's bracket, and as options.")
    if not sides:
        selection = {
            option: [name_at(item, given, INSTRUMENT_ROLES[option][0]) if is_position(item) else item for item in items]
            for option, items in options.selection.items()
        }
        joining = given_names(options.selected, given, "an instrument or its treatment")
        model = parse(formula, outside_dot=outside_dot, added=[*added, *(name for name in given if name in joining)])
        _require_one_endogenous_term(model, selection.get("endogenous", ()))
        return model, replace(options, selection=selection)

    treatment, excluded = (parse(f"{left_side(formula)}~{side}", outside_dot=set(given), added=[]) for side in sides)
    rest = parse(outer, outside_dot=outside_dot | treatment.mentioned | excluded.mentioned, added=added)
    # Some packages list the exogenous terms again among the instruments.
    roles = treatment.terms, [term for term in excluded.terms if term not in rest.terms]
    model = replace(
        rest,
        terms=sorted(dict.fromkeys([*rest.terms, *roles[0], *roles[1]]), key=lambda term: term.degree),
        variables=rest.variables | treatment.variables | excluded.variables,
        mentioned=rest.mentioned | treatment.mentioned | excluded.mentioned,
    )
    selection = {option: list(map(term_name, terms)) for option, terms in zip(INSTRUMENT_ROLES, roles, strict=True)}
    _require_one_endogenous_term(model, selection["endogenous"])
    return model, Instrumenting({}, selection)
