---
- name: Put its programs on the PATH
  ansible.builtin.file:
    src: "{{ item }}"
    dest: /usr/local/bin/{{ item | basename }}
    state: link
    follow: false
    force: true  # the link below does not exist yet
  loop:
    - "{{ deltagrid_cli }}"
    - /opt/deltagrid/current/bin/peer
    - /opt/deltagrid/current/bin/orderer
    - /opt/deltagrid/current/bin/osnadmin
    - /opt/deltagrid/current/bin/configtxlator
  when: survey.release == ''

- name: Make it the current release
  ansible.builtin.file:
    src: "{{ release_dir }}"
    dest: /opt/deltagrid/current
    state: link
