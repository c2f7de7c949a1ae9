"""Whole pages and files about a fit."""
