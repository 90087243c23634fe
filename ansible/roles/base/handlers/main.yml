---
- name: Restart the journal
  ansible.builtin.systemd_service:
    name: systemd-journald
    state: restarted

- name: Restart time synchronisation
  ansible.builtin.systemd_service:
    name: systemd-timesyncd
    enabled: true
    state: restarted

- name: Load the firewall
  ansible.builtin.systemd_service:
    name: deltagrid-firewall
    daemon_reload: true
    enabled: true
    state: restarted
