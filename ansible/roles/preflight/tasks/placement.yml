---
- name: Check that the home has not moved
  ansible.builtin.assert:
    that: survey.placement in [{}, wanted]
    fail_msg: >-
      It has joined with {{ survey.placement | to_json }}, but the inventory and the orderers in community.toml
      give {{ wanted | to_json }}. Correct them, or run move-home.yml so that a majority agrees.
    quiet: true
  vars:
    wanted:
      host: "{{ deltagrid_address }}"
      peer_port: "{{ deltagrid_peer_port | int }}"
      orderer_port: "{{ deltagrid_orderer_port | int if deltagrid_orders else none }}"
