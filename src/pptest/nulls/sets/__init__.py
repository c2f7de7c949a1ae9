"""One kind of set a file."""
