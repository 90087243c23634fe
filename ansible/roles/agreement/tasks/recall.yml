---
# The laptop holds nothing of the homes' that they cannot give it again.
- name: Bring the founding record to the laptop
  ansible.builtin.fetch:
    src: "{{ deltagrid_home }}/founding.json"
    dest: "{{ deltagrid_state_dir }}/founding.json"
    flat: true
  when: inventory_hostname == founded_hosts | first | default('')
  vars:
    founded_hosts: >-
      {{ ansible_play_hosts | map('extract', hostvars) | selectattr('survey.founded') | map(attribute='inventory_hostname') }}

- name: Bring the home's card to the laptop
  ansible.builtin.fetch:
    src: "{{ deltagrid_home }}/card.json"
    dest: "{{ deltagrid_state_dir }}/cards/{{ inventory_hostname }}.json"
    flat: true
  when: survey.has_keys
