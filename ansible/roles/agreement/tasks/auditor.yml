---
- name: Write the auditor's connection profile
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  ansible.builtin.command:
    argv: >-
      {{ deltagrid_laptop_cli + ['network', 'join', deltagrid_state_dir ~ '/auditor', '--json',
         '--founding', deltagrid_state_dir ~ '/founding.json', '--cards', deltagrid_state_dir ~ '/cards'] }}
  register: profiled
  changed_when: (profiled.stdout | from_json).changed
  when: (deltagrid_state_dir ~ '/auditor') is directory
