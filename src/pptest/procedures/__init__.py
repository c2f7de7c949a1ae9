"""One file for each test, interval or table. Importing a test's file registers it."""

from pptest.procedures import betamin, box, group, l2, linear, norm, risk_ratio, union

__all__ = ["betamin", "box", "group", "l2", "linear", "norm", "risk_ratio", "union"]
