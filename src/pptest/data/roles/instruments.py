"""The endogenous treatment and its instruments: columns of X, or separate data that join them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pptest.arrays import Indices
from pptest.errors import InputError
from pptest.messages import quote, quote_few

# Each option, with what one of its columns is called in a message, and the stem of a separate column's name.
INSTRUMENT_ROLES = {
    "endogenous": ("the endogenous treatment", "treatment"),
    "instruments": ("an instrument", "instrument"),
}
BOTH_OR_NEITHER = (
    "Give both the treatment, as endogenous= (--endogenous), and its instruments, as instruments= (--instrument). "
    "In a formula, write y ~ x + [d ~ z1 + z2]."
)


@dataclass(frozen=True)
class Instrumenting:
    """For each role, its separate `data`, or its `selection` among the given columns. Empty without instruments."""

    data: Mapping[str, Any]
    selection: Mapping[str, list[Any]]

    def __bool__(self) -> bool:
        return bool(self.selection)

    @property
    def selected(self) -> list[Any]:
        return [item for items in self.selection.values() for item in items]


def instrument_fields(
    chosen: Mapping[str, Sequence[int]], controls: Sequence[int], names: Sequence[str]
) -> dict[str, int | Indices]:
    """The fields of a `Design`, from the coded columns of each role."""
    treatments, instruments = chosen["endogenous"], chosen["instruments"]
    if len(treatments) != 1:
        listed = f", not {len(treatments)}: {quote_few([names[j] for j in treatments])}" if treatments else ""
        raise InputError(f"There must be one endogenous column{listed}.")
    if not instruments:
        raise InputError(f"No instrument is left for {quote(names[treatments[0]])}.")
    if treatments[0] in (*instruments, *controls):
        raise InputError(
            f"{quote(names[treatments[0]])} is endogenous, so it can be neither an instrument nor a control."
        )
    if both := [names[j] for j in instruments if j in controls]:
        raise InputError(
            f"An instrument must not be in the outcome's equation, but is a control too: {quote_few(both)}."
        )
    return {"endogenous": treatments[0], "instruments": np.array(instruments, dtype=np.intp)}
