#!/bin/sh
# Print a member's bill with Fabric's `peer` CLI, as the auditor.
set -eu
[ $# -eq 4 ] || { echo "usage: $0 AUDITOR_FOLDER PEER_HOST:PORT PEER_CA.pem MEMBER" >&2; exit 2; }

# `peer` insists on a core.yaml, though a client needs little of it.
FABRIC_CFG_PATH=$(mktemp -d)
trap 'rm -r "$FABRIC_CFG_PATH"' EXIT
cat > "$FABRIC_CFG_PATH/core.yaml" <<YAML
peer:
  address: "$2"
  localMspId: Auditor
  mspConfigPath: "$(realpath "$1")/client/msp"
  BCCSP: {Default: SW, SW: {Hash: SHA2, Security: 256}}
  client: {connTimeout: 30s}
  tls: {enabled: true, rootcert: {file: "$(realpath "$3")"}}
YAML
export FABRIC_CFG_PATH
peer chaincode query --channelID market --name deltagrid --ctor "{\"Args\": [\"bill\", \"$4\"]}"
