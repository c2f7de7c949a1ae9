"""A formula and a refit read their columns as a first fit of a frame does."""

import numpy as np
import pandas as pd
import pytest

from pptest import InputError
from pptest.data import prepare, prepare_formula


def test_codes_and_ids_are_refused_only_where_they_are_taken_for_numbers(panel):
    data = panel[["y", "a"]].assign(b=np.r_[999, 999, np.arange(58) % 3], subject_id=np.arange(60) // 4)
    for formula, option in (("y ~ a + b", "--keep-value"), ("b ~ a", "--keep-value"), ("y ~ . - b", "--clusters")):
        with pytest.raises(InputError, match=option):
            prepare_formula(formula, data)
    assert len(prepare_formula("y ~ C(b) + subject_id", data).design.names) == 4
    assert len(prepare_formula("y ~ .", data, keep_values=[999], keep_columns=["sub*"]).design.names) == 3


@pytest.mark.parametrize("levels", [["<=20", "20-50", ">50"], ["1", "2", ">=3"], ["0", "1", "many"]])
def test_any_text_can_be_made_a_factor(panel, levels):
    assert len(prepare_formula("y ~ C(f)", panel.assign(f=levels * 20)).design.names) == 2


@pytest.mark.parametrize("levels", [["low", "high"], ["well", "ill"], [1, 0]])
@pytest.mark.parametrize("first", [[False, True], ["control", "case"]])
def test_the_later_level_is_the_event_of_a_refit(panel, levels, first):
    later = (panel["y"] > 0).to_numpy()
    design = prepare(panel[["a"]], first * 30).design
    y = pd.Categorical.from_codes(later.astype(int), levels, ordered=True)
    np.testing.assert_array_equal(design.response(y), later)
