"""Settings for Fabric's peer and orderer.

They are written as JSON, which is valid YAML. Every listener is given an address.
"""

from pathlib import Path
from typing import Any

from ..addresses import LOOPBACK, Address

__all__ = ["BUILDER", "orderer_config", "peer_config"]

_SOFTWARE_KEYS = {"Default": "SW", "SW": {"Hash": "SHA2", "Security": 256}}
_UNUSED_PORT = f"{LOOPBACK}:0"  # for listeners that Fabric opens whether or not they are wanted
_MAX_MESSAGE_BYTES = 100 * 2**20

# The peer asks these three how to reach a chaincode. The answer stays out of the package, which
# is then the same for every home and holds no key.
BUILDER = {
    "detect": '#!/bin/sh\ngrep -q \'"ccaas"\' "$2/metadata.json"\n',
    "build": '#!/bin/sh\ncp "$1/service" "$3/"\n',
    "release": (
        '#!/bin/sh\nset -e\nmkdir -p "$2/chaincode/server"\n'
        'cp "$(dirname "$0")/../$(cat "$1/service").json" "$2/chaincode/server/connection.json"\n'
    ),
}


def peer_config(
    msp_id: str, folder: Path, data: Path, address: Address, listen: Address
) -> dict[str, Any]:
    tls = {"enabled": True, "cert": {"file": "tls.pem"}, "key": {"file": "tls.key"}}
    authority = "msp/cacerts/ca.pem"
    client_keepalive = {"interval": "15s", "timeout": "10s"}
    services = "endorserService", "deliverService", "gatewayService"
    return {
        "peer": {
            "id": msp_id,
            "networkId": "deltagrid",
            "address": str(address),
            "listenAddress": str(listen),
            "chaincodeListenAddress": _UNUSED_PORT,
            "localMspId": msp_id,
            "localMspType": "bccsp",
            "mspConfigPath": "msp",
            "fileSystemPath": str(data),
            "BCCSP": _SOFTWARE_KEYS,
            "authentication": {"timewindow": "15m"},
            "tls": tls | {"rootcert": {"file": authority}},
            "keepalive": {
                "minInterval": "5s",
                "client": client_keepalive,
                "deliveryClient": client_keepalive,
            },
            "gateway": {
                "enabled": True,
                "endorsementTimeout": "5s",
                "broadcastTimeout": "5s",
                "dialTimeout": "3s",
            },
            "gossip": {
                # Each peer takes its blocks from the orderers. Gossip only finds the others.
                "externalEndpoint": str(address),
                "useLeaderElection": False,
                "orgLeader": True,
                # Each of these messages costs every peer a signature check.
                "aliveTimeInterval": "10s",
                "aliveExpirationTimeout": "50s",
                "pullInterval": "10s",
                "requestStateInfoInterval": "8s",
                "reconnectInterval": "5s",
                "maxConnectionAttempts": 2**31 - 1,  # a home may be away for months
                "state": {"enabled": False},
                "pvtData": {"reconciliationEnabled": False, "pushAckTimeout": "3s"},
            },
            "deliveryclient": {
                "blockGossipEnabled": False,
                "connTimeout": "3s",
                "reConnectBackoffThreshold": "5s",
                "reconnectTotalTimeThreshold": "87600h",
                "policy": "cluster",
            },
            "discovery": {"enabled": True, "authCacheEnabled": True, "authCacheMaxSize": 1000},
            "handlers": {
                "authFilters": [
                    {"name": name} for name in ("DefaultAuth", "ExpirationCheck", "TimeWindowCheck")
                ],
                "decorators": [{"name": "DefaultDecorator"}],
                "endorsers": {"escc": {"name": "DefaultEndorsement"}},
                "validators": {"vscc": {"name": "DefaultValidation"}},
            },
            "limits": {"concurrency": dict.fromkeys(services, 250)},
            "maxRecvMsgSize": _MAX_MESSAGE_BYTES,
            "maxSendMsgSize": _MAX_MESSAGE_BYTES,
        },
        "chaincode": {
            "externalBuilders": [{"name": "deltagrid", "path": str(folder / "builder")}],
            "installTimeout": "60s",
            "startuptimeout": "5s",
            "executetimeout": "15s",
            "mode": "net",
            "runtimeParams": {"useGetMultipleKeys": True, "useWriteBatch": True},
            "system": dict.fromkeys(("_lifecycle", "cscc", "qscc"), "enable"),
        },
        "ledger": {
            "state": {"stateDatabase": "goleveldb", "totalQueryLimit": 1_000_000},
            "history": {"enableHistoryDatabase": False},
            "snapshots": {"rootDir": str(data / "snapshots")},
        },
        "operations": {
            "listenAddress": _UNUSED_PORT,
            "tls": tls | {"clientAuthRequired": True, "clientRootCAs": {"files": [authority]}},
        },
        "metrics": {"provider": "disabled"},
    }


def orderer_config(
    msp_id: str, folder: Path, data: Path, listen: Address, admin: Address
) -> dict[str, Any]:
    authority = [str(folder / "msp/cacerts/ca.pem")]
    tls = {
        "Enabled": True,
        "Certificate": str(folder / "tls.pem"),
        "PrivateKey": str(folder / "tls.key"),
    }
    own_clients_only = tls | {"ClientAuthRequired": True, "ClientRootCAs": authority}
    return {
        "General": {
            "ListenAddress": listen.host,
            "ListenPort": listen.port,
            "TLS": tls | {"RootCAs": authority},
            "Keepalive": {
                "ServerMinInterval": "5s",
                "ServerInterval": "60s",
                "ServerTimeout": "20s",
            },
            "Backoff": {"BaseDelay": "1s", "Multiplier": 1.6, "MaxDelay": "5s"},
            "Cluster": {"SendBufferSize": 100},
            "LocalMSPDir": str(folder / "msp"),
            "LocalMSPID": msp_id,
            "BCCSP": _SOFTWARE_KEYS,
            "Authentication": {"TimeWindow": "15m"},
        },
        "FileLedger": {"Location": str(data)},
        "Consensus": {"WALDir": str(data / "wal"), "SnapDir": str(data / "snapshots")},
        "Admin": {"ListenAddress": str(admin), "TLS": own_clients_only},
        "ChannelParticipation": {"Enabled": True, "MaxRequestBodySize": "10 MB"},
        "Operations": {"ListenAddress": _UNUSED_PORT, "TLS": own_clients_only},
        "Metrics": {"Provider": "disabled"},
    }
