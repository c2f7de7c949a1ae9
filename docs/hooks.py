"""MkDocs hooks. Equations become MathML, so that the site needs no script and no network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

EQUATION = re.compile(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', re.DOTALL)
NUMBER = re.compile(r"\\tag\{(\d+)\}")


def _as_mathml(equation: re.Match[str]) -> str:
    source = NUMBER.sub(r"\\qquad (\1)", html.unescape(equation[1]))
    mathml = convert(re.sub(r"\\[lr]Vert\b", r"\\text{‖}", source), display="block")
    if "\\" in mathml:
        raise PluginError(f"This equation has a command that is not known: {source}")
    return f'<div style="overflow-x: auto; padding: 0.4em 0; font-size: 92%">{mathml}</div>'


def on_page_markdown(markdown: str, **_: object) -> str:
    """The marks around a study's table would be read as part of it."""
    return re.sub(r"(?m)^<!--.*-->$", "", markdown)


def on_page_content(content: str, **_: object) -> str:
    return EQUATION.sub(_as_mathml, content)
