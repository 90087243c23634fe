---
- name: Write the timer that renews the certificates
  deltagrid_files:
    files:
      /usr/local/sbin/deltagrid-renew: "{{ lookup('file', 'deltagrid-renew') }}"
      /etc/systemd/system/deltagrid-renew.service: "{{ lookup('template', 'renew.service.j2') }}"
      /etc/systemd/system/deltagrid-renew.timer: "{{ lookup('template', 'renew.timer.j2') }}"
  register: renewal_files

# The certificates in an old backup may have expired, and the first run tells the node their dates.
- name: Renew them now, if they are due
  ansible.builtin.systemd_service:
    name: deltagrid-renew.service
    daemon_reload: true
    state: started
  when: renewal_files.changed or restoring | default(false)

- name: Run the timer
  ansible.builtin.systemd_service:
    name: deltagrid-renew.timer
    enabled: true
    state: "{{ 'restarted' if renewal_files.changed else 'started' }}"
