"""From a data set with instruments to its fit, and the warnings that its user must see."""

from dataclasses import fields, replace

import numpy as np

from pptest.data import Dataset
from pptest.errors import DataWarning, InputError, PPTestWarning, ValidityWarning
from pptest.families import GAUSSIAN
from pptest.messages import count, quote_few
from pptest.methods.column_map import ColumnMap
from pptest.methods.instruments.adjusting import reduced_form
from pptest.methods.instruments.record import Instrumented, mixes
from pptest.methods.settings import Settings
from pptest.methods.standardizing import encoded, standardized
from pptest.methods.support import require_supported
from pptest.methods.unstated import clustered_by_absorbed, in_blocks_given, looks_serial
from pptest.parallel import single_blas
from pptest.procedures.instruments.effect import Effect

USED_SETTINGS = ("family", "seed", "assume_sparse", "n_resamples")


def _refuse_other_options(dataset: Dataset, settings: Settings) -> None:
    design = dataset.design
    if settings.family is not GAUSSIAN:
        raise InputError(
            f"Instruments need a linear model, not family={settings.family.name!r}. It suits a 0/1 response too."
        )
    refused = {
        "time": design.time is not None,
        "two-way clusters": design.second_clusters is not None,
        "other targets": design.targets is not None and bool({*design.targets.tolist()} - {design.endogenous}),
    }
    usual = Settings(GAUSSIAN)
    for name in (entry.name for entry in fields(settings) if entry.name not in USED_SETTINGS):
        refused[name] = not np.array_equal(getattr(settings, name), getattr(usual, name))
    if given := [option for option, is_given in refused.items() if is_given]:
        raise InputError(f"A fit with instruments does not take {' or '.join(given)}.")
    require_supported(design, settings)


def _cautions(model: Instrumented) -> list[PPTestWarning]:
    design, effect = model.design, Effect(model)
    raised: list[PPTestWarning] = []
    if unused := [design.names[j] for j in np.setdiff1d(np.asarray(design.instruments), model.form.instruments)]:
        raised.append(
            DataWarning(
                f"Left out {count(len(unused), 'instrument')} that the other columns determine, or that one row or "
                f"cluster carries: {quote_few(unused)}."
            )
        )
    return [*raised, *map(ValidityWarning, filter(None, [effect.disagreement]))]


def fit_instrumented(dataset: Dataset, settings: Settings) -> tuple[Instrumented, list[PPTestWarning]]:
    _refuse_other_options(dataset, settings)
    design = clustered_by_absorbed(dataset.design)
    column_map = ColumnMap(design)
    y, remark = encoded(design, settings.family, dataset.y)
    y = np.array(y)
    y.flags.writeable = False
    with single_blas():
        problem, units = standardized(column_map, y, settings.family)
        notes = (*design.notes, *filter(None, [remark]))
        model = Instrumented(
            settings, column_map, reduced_form(problem, units, settings), y, dataset.response_name, notes, ()
        )
        residuals = model.form.residuals @ mixes(Effect(model).angle)[0]
        if looks_serial(design, problem, residuals, is_sparse=False):
            return fit_instrumented(replace(dataset, design=in_blocks_given(design, residuals)), settings)
        raised = [*map(DataWarning, design.warnings), *problem.warnings, *_cautions(model)]
    return replace(model, warnings=tuple(dict.fromkeys(map(str, raised)))), raised
