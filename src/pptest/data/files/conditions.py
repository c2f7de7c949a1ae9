"""`--where`: a subset of the rows. A condition is compared, never run."""

import operator
import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pptest.arrays import Mask
from pptest.data.files.coding import Coding, same_value, typed_frame
from pptest.data.files.contents import Contents
from pptest.data.inputs.cells import missing_spellings, parse_number
from pptest.data.inputs.frames import code_series
from pptest.data.inputs.names import NameMatcher
from pptest.errors import InputError
from pptest.messages import count, quote, quote_few

_RELATION = re.compile(r"[=!<>]=|[=<>]")
_ORDERS: dict[str, Callable[..., Mask]] = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


@dataclass(frozen=True)
class Condition:
    """With "=", a row has any of `values`; with "!=", none of them. A row that lacks a value meets no condition."""

    name: str
    relation: str
    values: tuple[str, ...]

    def describe(self, *, with_values: bool = True) -> str:
        relation = {"=": "is", "!=": "is not"}.get(self.relation, self.relation)
        if not with_values and not self.is_bound:
            return f"{quote(self.name)} {relation} among {count(len(self.values), 'given value')}"
        values = self.values if self.is_bound else map(quote, self.values)
        return f"{quote(self.name)} {relation} {' or '.join(values)}"

    @property
    def is_bound(self) -> bool:
        return self.relation in _ORDERS

    def holds(self, contents: Contents, coding: Coding) -> Mask:
        """For every row of the file."""
        return self._within(contents, coding) if self.is_bound else self._among(contents.texts(self.name), coding)

    def _among(self, cells: list[str], coding: Coding) -> Mask:
        distinct, chosen = sorted(set(cells)), set()
        for value in self.values:
            found = [value] if value in distinct else [cell for cell in distinct if same_value(cell, value)]
            if not found:
                raise InputError(
                    f"No row has {quote(value)} in {quote(self.name)} (--where). It has {quote_few(distinct)}."
                )
            chosen.update(found)
        if self.relation == "!=":
            absent = missing_spellings(cells) - set(coding.levels.get(self.name, ()))
            chosen = {cell for cell in set(distinct) - chosen - absent if not coding.is_code(cell, self.name)}
        return np.array([cell in chosen for cell in cells], dtype=bool)

    def _within(self, contents: Contents, coding: Coding) -> Mask:
        frame, _ = typed_frame(
            contents, np.arange(contents.n_rows), [self.name], Coding(na=coding.na, na_in=coding.na_in)
        )
        column, bound = (
            code_series(frame[self.name], f"column {quote(self.name)}", contents.place),
            parse_number(self.values[0]),
        )
        if bound is None or column.levels is not None:
            raise InputError(f"--where can compare only numbers with {self.relation}, unlike {self.describe()}.")
        return _ORDERS[self.relation](column.values, bound)


def read_conditions(texts: Sequence[str], matcher: NameMatcher) -> list[Condition]:
    """Several values for one name are alternatives."""
    bounds, listed = [], defaultdict(list)
    for text in texts:
        signs = list(_RELATION.finditer(text))
        if not signs:
            raise InputError(f"--where takes NAME=VALUE, NAME!=VALUE or a bound such as age>=18, not {quote(text)}.")
        sign = next((sign for sign in signs if matcher.find(text[: sign.start()].strip())), signs[0])
        name, value = matcher.require(text[: sign.start()].strip(), "--where"), text[sign.end() :].strip()
        if sign[0] in _ORDERS:
            bounds.append(Condition(name, sign[0], (value,)))
        else:
            listed[name, "!=" if sign[0] == "!=" else "="].append(value)
    return [*(Condition(*key, tuple(values)) for key, values in listed.items()), *bounds]
