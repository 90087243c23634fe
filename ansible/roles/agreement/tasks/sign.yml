---
# Each host signs its copy of the laptop's `proposal`, and the laptop gathers the signatures.
- name: Hand out the proposal
  ansible.builtin.copy:
    src: "{{ proposal }}"
    dest: "{{ deltagrid_home }}/proposal.json"
    mode: "0644"

- name: Sign it with the home's own key
  ansible.builtin.command:
    argv: ["{{ deltagrid_cli }}", network, sign, "{{ deltagrid_home }}/proposal.json", "{{ deltagrid_home }}", --yes, --json]
  register: signed
  changed_when: (signed.stdout | from_json).changed

- name: Bring the signed copy to the laptop
  ansible.builtin.fetch:
    src: "{{ deltagrid_home }}/proposal.json"
    dest: "{{ deltagrid_state_dir }}/signed/{{ inventory_hostname }}"
    flat: true

- name: Merge the signatures
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  ansible.builtin.command:
    argv: >-
      {{ deltagrid_laptop_cli + ['network', 'merge', '--json', proposal]
         + [deltagrid_state_dir ~ '/signed/'] | product(ansible_play_hosts) | map('join') }}
  register: merged
  changed_when: (merged.stdout | from_json).changed
