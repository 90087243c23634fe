---
- name: Install the system's packages
  ansible.builtin.apt:
    name: "{{ lacking }}"
    install_recommends: false
    update_cache: true
  vars:
    lacking: >-
      {{ (['nftables'] + (['python3-venv', 'systemd-timesyncd'] if inventory_hostname in groups.homes else [])
          + (['wireguard-go', 'wireguard-tools'] if deltagrid_tunnelled else [])) | difference(survey.packages) }}
  when: lacking | length > 0

- name: Make the home's folder
  ansible.builtin.file:
    path: "{{ deltagrid_home }}"
    state: directory
    mode: "0755"
  when: not survey.has_keys

- name: Cap the logs, and name the time servers
  deltagrid_files:
    files:
      /etc/systemd/journald.conf.d/deltagrid.conf: |
        [Journal]
        SystemMaxUse={{ deltagrid_log_cap }}
        RuntimeMaxUse=32M
      /etc/systemd/timesyncd.conf.d/deltagrid.conf: |
        [Time]
        NTP={{ deltagrid_time_servers | join(' ') }}
  register: system_files
  when: inventory_hostname in groups.homes

- name: Restart the journal and time synchronisation
  ansible.builtin.systemd_service:
    name: "{{ item }}"
    enabled: true
    state: restarted
  loop: [systemd-journald, systemd-timesyncd]
  when: system_files is changed  # noqa: no-handler
