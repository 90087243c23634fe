"""The ledger on Hyperledger Fabric 3: plain processes, one organisation per home."""

__all__ = ["CHAINCODE", "CHANNEL"]

CHANNEL = "market"
CHAINCODE = "deltagrid"
