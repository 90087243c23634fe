"""How every page's templates are read."""

from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from jinja2 import Environment

__all__ = ["template_environment"]


def template_environment(folder: Path, *, optimized: bool = True) -> "Environment":
    # Deferred, so that a node which nobody visits does not pay for jinja2.
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(folder),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
        optimized=optimized,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment
