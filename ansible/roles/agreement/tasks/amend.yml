---
# A change to the contract's terms. `amendment` is a command and what follows HOME in it.
- name: Copy the community's settings, from which the proposal takes its terms
  ansible.builtin.import_role:
    name: home
    tasks_from: community

- name: Agree on it
  ansible.builtin.import_tasks: change.yml
  vars:
    change: "{{ amendment[:1] + [deltagrid_home] + amendment[1:] + ['--after-minutes=' ~ deltagrid_change_minutes] }}"
