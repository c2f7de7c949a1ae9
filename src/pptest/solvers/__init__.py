"""Compiled kernels and LP drivers: arrays in, arrays out."""
