---
- name: Make the auditor's keys, on the laptop
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  deltagrid_network:
    cli: "{{ deltagrid_laptop_cli }}"
    arguments: [home, "{{ deltagrid_auditor_dir }}", --auditor]
  register: auditor
