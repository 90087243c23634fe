"""Settings of the Go runtime for Fabric's peer and orderer."""

__all__ = ["runtime_environment"]

# How far the heap may grow over its live data before it is collected; Go's own value is 100. Most
# of a peer's live data is database buffers, which cost a collection nothing. A share suits a
# ledger of any size, whereas a program that outgrew a fixed GOMEMLIMIT would collect without pause.
_GARBAGE_PERCENT = {"peer": 20, "orderer": 40}


def runtime_environment(role: str) -> dict[str, str]:
    """The variables that keep a home's `peer` or `orderer` small."""
    return {"GOGC": str(_GARBAGE_PERCENT[role])}
