"""MkDocs hooks. Equations become MathML, so that the site needs no script and no network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

EQUATION = re.compile(r'<div class="arithmatex">\\\[(.*?)\\\]</div>', re.DOTALL)
NUMBER = re.compile(r"\\tag\{(\d+)\}")
# Code and displayed equations match first, and so keep their underscores.
SUBSCRIPT = re.compile(r"```.*?```|\$\$.*?\$\$|`[^`]*`|_(ij|[hijkpSν])(?![a-z])", re.DOTALL)
FIGURES_CELL = re.compile(r"(?<=<td>)[\d./ ]+(?=</td>)")


def _as_mathml(equation: re.Match[str]) -> str:
    source = NUMBER.sub(r"\\qquad (\1)", html.unescape(equation[1]))
    mathml = convert(re.sub(r"\\[lr]Vert\b", r"\\text{‖}", source), display="block")
    if "\\" in mathml:
        raise PluginError(f"This equation has a command that is not known: {source}")
    return f'<div style="overflow-x: auto; padding: 0.4em 0; font-size: 92%">{mathml}</div>'


def on_page_markdown(markdown: str, **_: object) -> str:
    # The marks around a study's table would be read as part of it.
    unmarked = re.sub(r"(?m)^<!--.*-->$", "", markdown)
    return SUBSCRIPT.sub(lambda found: f"<sub>{found[1]}</sub>" if found[1] else found[0], unmarked)


def on_page_content(content: str, **_: object) -> str:
    # A cell such as "0.00 / 0.96 / 1" reads wrongly once it wraps.
    unbroken = FIGURES_CELL.sub(lambda cell: cell[0].replace(" ", "&nbsp;"), content)
    # GitHub needs a bar in a table's code to be escaped; MkDocs would show the backslash.
    return EQUATION.sub(_as_mathml, unbroken).replace("\\|", "|")
