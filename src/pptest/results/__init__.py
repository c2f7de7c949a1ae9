"""Plain records, with their text, HTML and plots."""
