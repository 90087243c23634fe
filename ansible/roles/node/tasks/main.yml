---
- name: Write node.toml
  ansible.builtin.copy:
    content: "{{ deltagrid_node_text }}"
    dest: "{{ deltagrid_home }}/node.toml"
    mode: "0644"
  register: node_file

- name: Run the node
  ansible.builtin.include_role:
    name: service
  vars:
    service:
      name: node
      arguments: node run {{ deltagrid_home }}/node.toml
      key_folders: [keys, fabric/client]
      raw_sockets: "{{ deltagrid_devices | selectattr('mms.goose', 'defined') | length > 0 }}"
      restart: "{{ node_file.changed }}"
