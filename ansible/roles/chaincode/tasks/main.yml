---
- name: Run the contract
  ansible.builtin.include_role:
    name: service
  vars:
    witness_keys:
      aggregator.key: "{{ deltagrid_home }}/keys/aggregator.key"
      aggregator.pem: "{{ deltagrid_home }}/keys/aggregator.pem"
    service:
      name: chaincode
      arguments: >-
        network chaincode {{ deltagrid_home }}/fabric
        {{ '--witness %d ' ~ deltagrid_home ~ '/cards' if deltagrid_facts.witness else '' }}
      credentials: "{{ witness_keys if deltagrid_facts.witness else {} }}"
      key_folders: [fabric/chaincode]
      keeps_data: false
