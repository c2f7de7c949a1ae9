"""From bytes to a grid of cells, and the numbers in it."""
