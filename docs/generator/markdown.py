"""The Markdown of the generated pages."""

import re
from collections.abc import Iterable, Sequence

_NOTICE = "<!-- `make reference` writes this page from the code. Do not edit it by hand. -->"


def anchor(heading: str) -> str:
    return "#" + re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-")


def link(heading: str) -> str:
    return f"[{heading}]({anchor(heading)})"


def prose(text: str) -> list[str]:
    """The paragraphs of a text, each on one line."""
    return [" ".join(each.split()) for each in text.split("\n\n") if each.strip()]


def lower_first(text: str) -> str:
    return text[:1].lower() + text[1:]


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    cells = ([" ".join(cell.split()).replace("|", "\\|") for cell in row] for row in rows)
    lines = [f"| {' | '.join(row)} |" for row in (header, *cells)]
    return "\n".join([lines[0], "|---" * len(header) + "|", *lines[1:]])


def page(title: str, intro: str, blocks: Iterable[str]) -> str:
    return "\n\n".join([f"# {title}", _NOTICE, *prose(intro), *blocks]) + "\n"
