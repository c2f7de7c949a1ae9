"""Arrays, frames, formulas and files into one checked, scaled data set."""

from pptest.data import limits
from pptest.data.design import Dataset, Design
from pptest.data.preparing import prepare

__all__ = ["Dataset", "Design", "limits", "prepare"]
