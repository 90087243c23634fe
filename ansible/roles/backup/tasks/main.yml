---
- name: Save the home's keys, settings and store to its own backup disk
  ansible.builtin.command:
    argv: ["{{ deltagrid_cli }}", node, backup, "{{ deltagrid_home }}/node.toml", --out, "{{ backup_file }}"]
  changed_when: true
