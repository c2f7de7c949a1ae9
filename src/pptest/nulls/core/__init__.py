"""What every null is built from: the base classes, choices of columns, and unions."""
