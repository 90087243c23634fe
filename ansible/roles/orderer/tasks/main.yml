---
- name: Run Fabric's orderer
  ansible.builtin.include_role:
    name: service
  vars:
    service:
      name: orderer
      arguments: network run {{ deltagrid_home }} orderer
      key_folders: [fabric/orderer]
  when: deltagrid_orders
