"""What is said about a fit above its results."""

from dataclasses import replace

from pptest.messages import count
from pptest.methods.instruments.record import Instrumented
from pptest.methods.model import Model
from pptest.results.headlines import with_short_lists
from pptest.results.passage import Passage, shortened


def heading(model: Model | Instrumented) -> Passage:
    design, lines = model.design, []
    size = f"{design.n:,} rows, {count(design.n_columns, 'column')}"
    title = f"Fit of {model.response_name}: {size}, {model.settings.family.name} family, {model.method} method"
    if len(design.controls):
        controls = ", ".join(design.names[j] for j in design.controls)
        lines.append(f"Controls, never penalised: {shortened(controls, 200)}.")
    lines += filter(None, [model.dependence.description()])
    notes = tuple(note for note in model.notes if note not in model.warnings)
    return Passage(title, (*notes, *lines), warnings=model.warnings)


def briefly(whole: Passage) -> Passage:
    """The warnings were raised in full while fitting. Here their lists of names are cut short."""
    brief = tuple(map(with_short_lists, whole.warnings))
    notes = ("fit.warnings has these warnings in full.",) * (brief != whole.warnings)
    return replace(whole, warnings=brief, notes=notes)
