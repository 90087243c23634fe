---
- name: Restart the orderer
  ansible.builtin.systemd_service:
    name: deltagrid-orderer
    state: restarted

- name: Wait until it listens
  ansible.builtin.wait_for:
    port: "{{ deltagrid_orderer_port }}"
