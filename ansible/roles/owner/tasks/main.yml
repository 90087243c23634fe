---
- name: Make the member's account
  ansible.builtin.user:
    name: deltagrid-owner
    password: "*"
    shell: /bin/bash
  register: owner

- name: Let the member's key in
  deltagrid_files:
    files: >-
      {{ {owner.home ~ '/.ssh/authorized_keys': deltagrid_owner_key | trim,
          '/etc/ssh/sshd_config.d/00-deltagrid-owner.conf': 'ExposeAuthInfo yes',
          '/usr/local/sbin/deltagrid-take-over': lookup('file', 'deltagrid-take-over')} }}
  register: owner_files

# sshd names, in the file SSH_USER_AUTH, the key with which a session logged in.
- name: Let the member use sudo
  ansible.builtin.copy:
    dest: /etc/sudoers.d/deltagrid-owner
    content: |
      Defaults:deltagrid-owner env_keep += SSH_USER_AUTH
      deltagrid-owner ALL=(ALL) NOPASSWD: ALL
    mode: "0440"
    validate: visudo --check --file %s

- name: Reload the SSH server
  ansible.builtin.systemd_service:
    name: ssh
    state: reloaded
  when: owner_files.changed  # noqa: no-handler

- name: Say what the member does next
  ansible.builtin.debug:
    msg: "The member now runs, on its own computer: ssh deltagrid-owner@ITS_PI sudo deltagrid-take-over"
