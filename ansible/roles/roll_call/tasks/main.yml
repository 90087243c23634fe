---
# Hosts that answer enter the group `present`. The others leave the play, unless they are `needed`.
# The play must not have `any_errors_fatal`, which would count a host that is off as an error.
# The filter in this name makes Ansible's main process load our filters, and with them deltagrid.
# Otherwise every later task would import it again for every host, which takes most of its time.
- name: Look at the hosts of {{ inventory_dir | basename }}
  deltagrid_survey:
    data: "{{ deltagrid_data_dir }}"
    mount: "{{ deltagrid_data_mount }}"
    ssh_port: "{{ deltagrid_ssh_port }}"
    neighbours: >-
      {{ deltagrid_addresses | difference([deltagrid_address, ''])
         if calls_neighbours | default(false) and not deltagrid_tunnelled else [] }}
    tunnel_address: "{{ deltagrid_address if deltagrid_tunnelled else '' }}"
  register: survey
  ignore_unreachable: true

- name: Check that the hosts answer
  ansible.builtin.assert:
    that: silent | intersect(needed | default([])) == [] and silent | length < ansible_play_hosts_all | length
    fail_msg: >-
      The laptop cannot log in to {{ silent | join(', ') }}. Check the power, the address and the SSH key.
    quiet: true
  vars:
    silent: >-
      {{ ansible_play_hosts_all | map('extract', hostvars) | rejectattr('survey.kind', 'defined') | map(attribute='inventory_hostname') }}
  run_once: true  # noqa: run-once[task]

- name: Say which hosts are off
  ansible.builtin.debug:
    msg: "{{ inventory_hostname }} does not answer, and is left out. When it is back, run deploy.yml."
  when: survey is unreachable

- name: Go on without them
  ansible.builtin.meta: end_host
  when: survey is unreachable

- name: Note who is present
  ansible.builtin.group_by:
    key: present
  changed_when: false
