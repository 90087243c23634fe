---
- name: Install the system's packages
  ansible.builtin.apt:
    name: "{{ lacking }}"
    update_cache: true
  vars:
    lacking: "{{ ['nftables', 'python3-venv', 'systemd-timesyncd'] | difference(survey.packages) }}"
  when: lacking | length > 0

- name: Make the folders for settings
  ansible.builtin.file:
    path: "{{ item }}"
    state: directory
    mode: "0755"
  loop:
    - /etc/systemd/journald.conf.d
    - /etc/systemd/timesyncd.conf.d
    - "{{ deltagrid_home }}"

- name: Cap the logs
  ansible.builtin.copy:
    dest: /etc/systemd/journald.conf.d/deltagrid.conf
    content: |
      [Journal]
      SystemMaxUse={{ deltagrid_log_cap }}
      RuntimeMaxUse=32M
    mode: "0644"
  notify: Restart the journal

- name: Name the time servers
  ansible.builtin.copy:
    dest: /etc/systemd/timesyncd.conf.d/deltagrid.conf
    content: |
      [Time]
      NTP={{ deltagrid_time_servers | join(' ') }}
    mode: "0644"
  notify: Restart time synchronisation

- name: Set up the firewall
  ansible.builtin.import_tasks: firewall.yml

- name: Apply these settings
  ansible.builtin.meta: flush_handlers
