"""Projections and distances that several sets share."""
