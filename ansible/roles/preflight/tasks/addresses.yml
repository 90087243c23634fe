---
# For every play that writes addresses into firewalls or the tunnel.
- name: Check the addresses
  ansible.builtin.assert:
    that: item.holds
    fail_msg: "{{ item.otherwise }}"
    quiet: true
  run_once: true  # noqa: run-once[task]
  vars:
    named: ^(?![\d.]+\Z)[A-Za-z0-9][A-Za-z0-9.-]*\Z
    inside: >-
      {{ groups.homes | union(groups.meeting_point | default([])) | map('extract', hostvars)
         | map(attribute='deltagrid_address', default='') }}
  loop_control:
    label: "{{ item.name }}"
  loop:
    - name: addresses
      holds: "{{ deltagrid_addresses | select('match', deltagrid_ipv4 ~ '|' ~ named) | unique | length == deltagrid_admitted | length }}"
      otherwise: Give every home an `ansible_host` or a `deltagrid_address` of its own, as an IPv4 address or a host name.
    - name: meeting point
      holds: >-
        {{ not deltagrid_tunnelled
           or groups.meeting_point | length == 1 and deltagrid_meeting_endpoint is match('[A-Za-z0-9.-]+:[0-9]+$') }}
      otherwise: Put one host in the group `meeting_point`. Its `deltagrid_endpoint` must have the form HOST:PORT.
    - name: tunnel
      holds: >-
        {{ not deltagrid_tunnelled
           or inside | select('match', deltagrid_ipv4) | unique | length == inside | length
           and inside | map('regex_replace', '[0-9]+$', '') | unique | length == 1 }}
      otherwise: >-
        Give every home and the meeting point a `deltagrid_address` of its own for the tunnel.
        These IPv4 addresses may differ only in their last number.

- name: Check the tunnel's network
  ansible.builtin.assert:
    that: survey.clashes == []
    fail_msg: The tunnel's addresses overlap this host's own network, {{ survey.clashes | join(', ') }}. Choose others.
    quiet: true
  when: deltagrid_tunnelled
