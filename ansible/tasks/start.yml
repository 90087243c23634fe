---
# Brings a home's programs into line with the inventory. With `restarting`, all of them restart.
- name: Start the ledger's programs
  ansible.builtin.import_role:
    name: service
  vars:
    programs: "{{ deltagrid_ledger_services }}"
    restart: "{{ restarting | default(false) }}"

- name: Start the rest
  ansible.builtin.import_tasks: join.yml
