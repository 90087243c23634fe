---
- name: Stop the orderer for good
  ansible.builtin.systemd_service:
    name: deltagrid-orderer
    enabled: false
    state: stopped
  register: stopped
  failed_when: stopped is failed and 'Could not find' not in stopped.msg

# The peer has the same blocks, and a later orderer must start with none.
- name: Delete its unit and its data
  ansible.builtin.file:
    path: "{{ item }}"
    state: absent
  loop: [/etc/systemd/system/deltagrid-orderer.service, "{{ deltagrid_data_dir }}/orderer"]
