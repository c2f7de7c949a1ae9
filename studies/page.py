"""Writing tables into the marked places of a Markdown page."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path


def share(value: float) -> str:
    return f"{value:.3f}"


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(share(cell) if isinstance(cell, float) else str(cell) for cell in line) + " |"
        for line in lines
    )


def fill(page: Path, blocks: Mapping[str, str]) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`."""
    text = page.read_text(encoding="utf-8")
    for name, block in blocks.items():
        place = re.search(rf"<!-- {re.escape(name)} -->\n(.*?)<!-- end -->", text, re.DOTALL)
        if place is None:
            raise SystemExit(f"{page} has no place marked <!-- {name} -->.")
        text = f"{text[: place.start(1)]}{block}\n{text[place.end(1) :]}"
    page.write_text(text, encoding="utf-8")
