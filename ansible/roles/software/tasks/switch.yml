---
- name: Make it the current release
  ansible.builtin.file:
    src: "{{ item.value }}"
    dest: "{{ item.key }}"
    state: link
  loop: "{{ links | dict2items }}"
  vars:
    links:
      /opt/deltagrid/current: "{{ release_dir }}"
      /usr/local/bin/deltagrid: "{{ deltagrid_cli }}"
      /usr/local/bin/peer: /opt/deltagrid/current/bin/peer
      /usr/local/bin/orderer: /opt/deltagrid/current/bin/orderer
      /usr/local/bin/osnadmin: /opt/deltagrid/current/bin/osnadmin
      /usr/local/bin/configtxlator: /opt/deltagrid/current/bin/configtxlator
