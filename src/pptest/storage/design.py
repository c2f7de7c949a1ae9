"""The design in a saved fit."""

from typing import Any

from pptest.data import Design
from pptest.data.design.recipe import Recipe
from pptest.data.inputs.levels import Levels
from pptest.storage.schema import attributes, entries, table

DESIGN = table(
    "names n_columns intercept groups center spread kept matrix representative copy_sign controls targets clusters "
    "offset rows n_given row_labels notes warnings factors levels sets preparation event "
    "weights trials second_clusters time absorbed absorbed_names strata survival entry endogenous instruments "
    "response_lags"
)
_UNKNOWN_BASELINE = "(baseline)"


def design_entries(design: Design) -> dict[str, Any]:
    return entries(DESIGN, design) | {"recipe": design.recipe and design.recipe.stored()}


def stored_design(stored: dict[str, Any]) -> Design:
    found = attributes(DESIGN, _later_entries(stored) | stored)
    restored: dict[str, Any] = {
        name: tuple(value) if isinstance(value, list) else value for name, value in found.items()
    }
    for key in ("groups", "factors"):
        restored[key] = {name: tuple(members) for name, members in found[key].items()}
    restored["levels"] = {name: Levels(tuple(labels), *rest) for name, (labels, *rest) in found["levels"].items()}
    return Design(**restored, recipe=stored.get("recipe") and Recipe.restored(stored["recipe"]))


def _later_entries(stored: dict[str, Any]) -> dict[str, Any]:
    """What the earliest files lack. Their factors show in the names of their columns."""
    names = stored["names"]
    factors = {
        name: members
        for name, members in stored["groups"].items()
        if ":" not in name and all(names[j].startswith(f"{name}[T.") and names[j].endswith("]") for j in members)
    }
    levels = {
        name: ([_UNKNOWN_BASELINE, *(names[j][len(f"{name}[T.") : -1] for j in members)], 0, False)
        for name, members in factors.items()
    }
    roles = dict.fromkeys(("weights", "trials", "second_clusters", "time", "absorbed", "strata", "entry"))
    roles |= dict.fromkeys(("endogenous", "instruments"))
    later: dict[str, Any] = {"sets": [], "preparation": [], "event": None, "absorbed_names": [], "survival": False}
    later |= {"response_lags": []}
    return {"factors": factors, "levels": levels} | later | roles
