---
- name: Write the firewall's rules
  ansible.builtin.template:
    src: firewall.nft.j2
    dest: /etc/deltagrid-firewall.nft
    mode: "0644"
    validate: nft --check --file %s
  register: firewall_rules

- name: Write the firewall's units
  deltagrid_files:
    files:
      /etc/systemd/system/deltagrid-firewall.service: "{{ lookup('file', 'deltagrid-firewall.service') }}"
      /etc/systemd/system/deltagrid-names.service: "{{ lookup('file', 'deltagrid-names.service') }}"
      /usr/local/sbin/deltagrid-names: "{{ lookup('file', 'deltagrid-names') }}"
  register: firewall_units

- name: Load the firewall
  ansible.builtin.systemd_service:
    name: deltagrid-firewall
    daemon_reload: "{{ firewall_units.changed }}"
    enabled: true
    state: restarted
  when: firewall_rules.changed or firewall_units.changed
