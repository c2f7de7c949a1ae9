"""From a data set to estimates and their errors."""
