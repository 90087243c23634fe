---
- name: Make the auditor's keys, on the laptop
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  ansible.builtin.command:
    argv: "{{ deltagrid_laptop_cli + ['network', 'home', deltagrid_state_dir ~ '/auditor', '--auditor', '--json'] }}"
  register: auditor
  changed_when: (auditor.stdout | from_json).changed

- name: Put its card with the others
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  ansible.builtin.copy:
    src: "{{ deltagrid_state_dir }}/auditor/auditor.pem"
    dest: "{{ deltagrid_state_dir }}/cards/"
    mode: "0644"

- name: Propose the community
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  ansible.builtin.command:
    argv: >-
      {{ deltagrid_laptop_cli + ['network', 'found', deltagrid_community_file, '--json',
         '--cards', deltagrid_state_dir ~ '/cards', '--out', proposal] }}
  register: drafted
  changed_when: (drafted.stdout | from_json).changed

- name: Gather every founder's signature
  ansible.builtin.import_tasks: sign.yml
