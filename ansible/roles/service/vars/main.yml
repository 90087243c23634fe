---
witness_keys:
  aggregator.key: "{{ deltagrid_home }}/keys/aggregator.key"
  aggregator.pem: "{{ deltagrid_home }}/keys/aggregator.pem"

services:
  orderer:
    name: orderer
    arguments: network run {{ deltagrid_home }} orderer
    key_folders: [fabric/orderer]
  chaincode:
    name: chaincode
    arguments: >-
      network chaincode {{ deltagrid_home }}/fabric
      {{ '--witness %d ' ~ deltagrid_home ~ '/cards' if deltagrid_facts.witness else '' }}
    credentials: "{{ witness_keys if deltagrid_facts.witness else {} }}"
    key_folders: [fabric/chaincode]
    keeps_data: false
  peer:
    name: peer
    arguments: network run {{ deltagrid_home }} peer
    key_folders: [fabric/peer]
  node:
    name: node
    arguments: node run {{ deltagrid_home }}/node.toml
    key_folders: [keys, fabric/client]
    raw_sockets: >-
      {{ (deltagrid_devices | selectattr('mms.goose', 'defined')
          + deltagrid_devices | selectattr('mms.goose_input', 'defined')) | length > 0 }}
    serial_ports: "{{ '\"/dev/' in deltagrid_devices | to_json }}"
