"""What `node templates` prints."""

import textwrap

from ..devices.templates.catalogue import load_template, template_names
from ..model.errors import InputError
from .console import print_json

__all__ = ["show_templates"]


def show_templates(name: str | None, *, as_json: bool) -> None:
    """List all the templates, or describe one."""
    try:
        found = {each: load_template(each) for each in ([name] if name else template_names())}
    except ValueError as error:
        raise InputError(str(error)) from None
    if as_json:
        shown = {"title", "source", "address", "advice"}
        rows = (
            {"name": n, "roles": t.roles} | t.model_dump(include=shown) for n, t in found.items()
        )
        print_json(list(rows))
        return
    for each, template in found.items():
        lines = {"Roles": ", ".join(template.roles), "Source": template.source}
        if name:
            lines |= {"Address": f"Give {template.address}.", "Advice": template.advice}
        print(f"{each}: {template.title}")
        for label, text in lines.items():
            start = f"  {label:9}"
            print(textwrap.fill(text, 100, initial_indent=start, subsequent_indent=" " * 11))
