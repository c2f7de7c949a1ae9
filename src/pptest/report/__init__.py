"""Results as text, HTML and pictures."""

from pptest.report.markup import as_html
from pptest.report.text import as_text

__all__ = ["as_html", "as_text"]
