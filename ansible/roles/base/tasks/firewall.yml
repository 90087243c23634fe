---
- name: Write the firewall's rules
  ansible.builtin.template:
    src: firewall.nft.j2
    dest: /etc/deltagrid-firewall.nft
    mode: "0644"
    validate: nft --check --file %s
  notify: Load the firewall

- name: Write the firewall's unit
  ansible.builtin.copy:
    src: deltagrid-firewall.service
    dest: /etc/systemd/system/
    mode: "0644"
  notify: Load the firewall
