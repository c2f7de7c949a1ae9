"""Fits that answer only some of the questions: with instruments, and from summary statistics."""
