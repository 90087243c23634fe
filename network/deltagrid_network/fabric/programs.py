"""Finding Fabric's programs."""

import shutil
from pathlib import Path

from .errors import FabricError

__all__ = ["PROGRAMS", "VERSION", "find_program"]

VERSION = "3.1.5"
PROGRAMS = ("peer", "orderer", "osnadmin", "configtxlator")


def find_program(name: str) -> Path:
    found = shutil.which(name)
    if found is None:
        raise FabricError(f"Fabric's `{name}` was not found; run `deltagrid network install`")
    return Path(found)
