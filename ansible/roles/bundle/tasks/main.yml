---
- name: Gather the software on the laptop, once for each kind of host
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  ansible.builtin.command:
    argv: >-
      {{ [ansible_playbook_python, role_path ~ '/files/gather.py', deltagrid_source, deltagrid_extras | join(','),
          deltagrid_state_dir ~ '/bundles', deltagrid_fabric_from | to_json] + kinds }}
  vars:
    kinds: "{{ ansible_play_hosts | map('extract', hostvars, 'survey') | map(attribute='kind') | unique }}"
  register: gathered
  changed_when: (gathered.stdout | from_json).changed

- name: Note this host's bundle
  ansible.builtin.set_fact:
    bundle: "{{ (gathered.stdout | from_json).bundles[survey.kind] }}"
