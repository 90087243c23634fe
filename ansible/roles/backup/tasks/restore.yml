---
- name: Put back the home's keys, settings and store
  ansible.builtin.command:
    argv: ["{{ deltagrid_cli }}", node, restore, "{{ backup_file }}", "{{ deltagrid_home }}"]
    creates: "{{ deltagrid_home }}/node.toml"
