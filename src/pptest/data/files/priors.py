"""Prior weights, from a file of names and numbers."""

from pptest.data.design.priors import Named
from pptest.data.files.sets import cells_by_line
from pptest.data.files.source import Source, source_name
from pptest.data.inputs.names import NameMatcher
from pptest.errors import InputError
from pptest.messages import count, quote, quote_few


def _number(text: str) -> float | None:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None


def read_prior(columns: Named, source: Source) -> tuple[dict[str, float], tuple[str, ...]]:
    """The weights by name, and notes. The file has two columns, with or without a header."""
    name, matcher = source_name(source), NameMatcher([*columns.names, *columns.groups])
    rows = cells_by_line(source, name)
    if not rows or any(len(row) != 2 for row in rows):
        raise InputError(f"{name} must have two cells on each line: a column's name, and its prior weight.")
    has_header = _number(rows[0][1]) is None and matcher.find(rows[0][0]) is None
    weights, absent = {}, []
    for label, text in rows[has_header:]:
        if (weight := _number(text)) is None:
            raise InputError(f"In {name}, the weight of {quote(label)} is {quote(text)}, which is no number.")
        if (column := matcher.find(label)) is None:
            absent.append(label)
        elif column in weights:
            raise InputError(f"{name} gives more than one weight for {quote(column)}.")
        else:
            weights[column] = weight
    if not weights:
        raise InputError(
            f"No name in {name} is a predictor: it has {quote_few(absent[:3])}, and the data have "
            f"{quote_few(columns.names[:3])}."
        )
    left_out = f"Left out of the prior {count(len(absent), 'name')} that no predictor has: {quote_few(absent)}."
    return weights, (*matcher.notes[:1], *([left_out] if absent else []))
