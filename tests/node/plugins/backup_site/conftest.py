from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def example():
    return Path(__file__).parents[4] / "examples" / "backup-site" / "community.toml"
