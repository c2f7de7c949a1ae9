"""Intersections, solved exactly where that is possible."""
