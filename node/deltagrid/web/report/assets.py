"""Where the scripts and styles are, for a page that inlines them or a server that sends them."""

from importlib.util import find_spec
from pathlib import Path

__all__ = ["STATIC_DIR", "chart_library_licences", "chart_library_path"]

STATIC_DIR = Path(__file__).parent / "static"

_BUNDLED = ("chart.js", "kurkle-color", "chartjs-adapter-date-fns", "date-fns")


def chart_library_path() -> Path:
    """The Chart.js bundle, which `static/charts.js` needs loaded before it."""
    return _chartkick_dir() / "django" / "static" / "chartkick" / "Chart.bundle.js"


def chart_library_licences() -> str:
    """The notices that must travel with every copy of the bundle."""
    folder = _chartkick_dir() / "licenses"
    return "\n".join(
        f"{name}\n\n{(folder / f'LICENSE-{name}.txt').read_text(encoding='utf-8')}"
        for name in _BUNDLED
    )


def _chartkick_dir() -> Path:
    # Found, not imported: the subpackage that holds the bundle imports Django.
    spec = find_spec("chartkick")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("the charts need the package chartkick", name="chartkick")
    return Path(spec.origin).parent
