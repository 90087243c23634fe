---
# For a play that takes one home at a time.
- name: Restart the home's programs
  ansible.builtin.systemd_service:
    name: deltagrid-{{ item }}
    state: restarted
  loop: "{{ deltagrid_services }}"

- name: Wait until it is back, before the next goes down
  ansible.builtin.include_role:
    name: health
  vars:
    health_patience_s: 300
  when: await_health | default(true)
