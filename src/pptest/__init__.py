"""Test any hypothesis about the coefficients of a high-dimensional regression."""
