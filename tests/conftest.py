from pathlib import Path

import pytest

from tests.components import missing

_SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Measured data whose licences keep it outside the project."""
    if not (_SHARED / "scenarios").is_dir():
        missing("the measured data is not in ../shared")
    return _SHARED
