"""Which lines of a grid are the header, the data, or neither."""
