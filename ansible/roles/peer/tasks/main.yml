---
- name: Run Fabric's peer
  ansible.builtin.include_role:
    name: service
  vars:
    service:
      name: peer
      arguments: network run {{ deltagrid_home }} peer
      key_folders: [fabric/peer]
