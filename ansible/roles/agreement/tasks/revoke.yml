---
- name: Agree that the auditor may no longer read
  ansible.builtin.import_tasks: change.yml
  vars:
    change: [revoke-auditor, "{{ deltagrid_home }}"]

- name: Delete the auditor's keys from the laptop
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop: ["{{ deltagrid_auditor_dir }}", "{{ deltagrid_state_dir }}/cards/auditor.pem"]
