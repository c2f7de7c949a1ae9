"""Size and power simulations. Run them with `python -m studies`."""
