"""Formulas, parsed and evaluated by formulaic."""
