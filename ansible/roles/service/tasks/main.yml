---
# Runs `programs`, each under a user of its own that can read only its own keys.
- name: Give each program its user, keys and data folder
  deltagrid_accounts:
    programs: "{{ programs | map('extract', services) }}"
    home: "{{ deltagrid_home }}"
    data: "{{ deltagrid_data_dir }}"
    restoring: "{{ restoring | default(false) }}"

- name: Write the units
  deltagrid_files:
    files: >-
      {{ {'/etc/systemd/system/deltagrid-' ~ item ~ '.service':
          lookup('template', 'unit.service.j2', template_vars={'service': services[item]})} }}
  loop: "{{ programs }}"
  register: units

- name: Run the programs
  ansible.builtin.systemd_service:
    name: deltagrid-{{ item.item }}
    daemon_reload: "{{ item.changed }}"
    enabled: true
    state: "{{ 'restarted' if item.changed or restart else 'started' }}"
  loop: "{{ units.results }}"
  loop_control:
    label: "{{ item.item }}"
  # In a running community, orderers restart one at a time.
  throttle: "{{ 1 if 'orderer' in programs and survey.founded and units.changed else 0 }}"
