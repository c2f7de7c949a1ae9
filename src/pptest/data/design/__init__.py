"""The checked, scaled design, and how it is built."""
