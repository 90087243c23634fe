---
- name: Write the connection profile of the laptop's auditor, if it has one
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  deltagrid_network:
    cli: "{{ deltagrid_laptop_cli }}"
    arguments: [join, "{{ deltagrid_auditor_dir }}", "--founding={{ deltagrid_state_dir | realpath }}/founding.json", --cards=cards]
    files: "{{ deltagrid_state_dir | deltagrid_cards(deltagrid_admitted) }}"
  register: profiled
  failed_when: profiled.rc | default(1) != 0 and admitting | default(false)
  when: deltagrid_auditor_dir is directory

# The members may have revoked it themselves. That is no reason to fail their fleet.
- name: Say that the auditor cannot read
  run_once: true  # noqa: run-once[task]
  ansible.builtin.debug:
    msg: "{{ profiled.msg }}"
  when: profiled.msg is defined
