"""One class of the response against the rest."""

from dataclasses import replace

import numpy as np

from pptest.data.design.record import Dataset
from pptest.data.inputs.names import label_text
from pptest.errors import InputError
from pptest.messages import quote, quote_few
from pptest.patterns import fold


def with_event(dataset: Dataset, event: object) -> Dataset:
    """The data set whose response is whether each row has the value `event`."""
    if dataset.design.trials is not None:
        raise InputError("event= (--event) cannot be combined with trials: the response counts the successes.")
    labels = np.array([label_text(value) for value in dataset.y.tolist()])
    levels, wanted = sorted(set(labels.tolist())), label_text(event)
    chosen = [wanted] if wanted in levels else [level for level in levels if fold(level) == fold(wanted)]
    if len(chosen) != 1:
        values = " and ".join(map(quote, levels)) if len(levels) == 2 else quote_few(levels)
        raise InputError(f"The event is {quote(wanted)}, but the response's values are {values}.")
    others = quote_few([level for level in levels if level != chosen[0]])
    design = replace(
        dataset.design,
        event=chosen[0],
        notes=(*dataset.design.notes, f"Coded {quote(chosen[0])} as True, against {others}."),
        preparation=(*dataset.design.preparation, f"The event was {quote(chosen[0])}, against {others}."),
    )
    return replace(dataset, design=design, y=labels == chosen[0])
