"""The saved format, described in docs/saved-fits.md."""
