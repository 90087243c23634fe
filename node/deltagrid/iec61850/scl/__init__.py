"""ICD, CID and SCD files (IEC 61850-6), to and from the data model."""

from .controls import with_control_structures
from .reading import read_ied, read_scl
from .writing import write_scl

__all__ = ["read_ied", "read_scl", "with_control_structures", "write_scl"]
