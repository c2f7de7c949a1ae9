"""A MkDocs hook that turns the equations into MathML, so that the site needs no script and no network."""

import html
import re

from latex2mathml.converter import convert

EQUATION = re.compile(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', re.DOTALL)
NUMBER = re.compile(r"\\tag\{(\d+)\}")


def _as_mathml(equation: re.Match[str]) -> str:
    source = NUMBER.sub(r"\\qquad (\1)", html.unescape(equation[1]))
    return f'<div style="overflow-x: auto; padding: 0.4em 0">{convert(source, display="block")}</div>'


def on_page_content(content: str, **_: object) -> str:
    return EQUATION.sub(_as_mathml, content)
