---
# For a play of the homes that are present, together with the meeting point.
- name: Set up the firewall
  ansible.builtin.import_role:
    name: firewall

- name: Set up the tunnel
  ansible.builtin.include_role:
    name: tunnel
  when: deltagrid_tunnelled
