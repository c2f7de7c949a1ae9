"""Arrays, frames and vectors, whatever their container, as named columns of numbers."""
