"""ICD, CID and SCD files (IEC 61850-6), to and from the data model."""

from .reading import read_ied, read_scl
from .served import as_served
from .writing import write_scl

__all__ = ["as_served", "read_ied", "read_scl", "write_scl"]
