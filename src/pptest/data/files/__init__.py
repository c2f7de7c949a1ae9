"""Files as people save them, into frames and data sets."""
