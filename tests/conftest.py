import os
from pathlib import Path

import pytest

_SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """Measured data whose licences keep it outside the project."""
    if not (_SHARED / "scenarios").is_dir():
        missing = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        missing("the measured data is not in ../shared")
    return _SHARED
