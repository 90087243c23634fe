"""Simulated equipment behind real MMS servers and GOOSE subscribers."""

from .kinds import KINDS, build_model
from .simulated import SimulatedIed

__all__ = ["KINDS", "SimulatedIed", "build_model"]
