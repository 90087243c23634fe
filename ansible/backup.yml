---
- name: Back up each home to its own backup disk
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Check the backup disk
      ansible.builtin.include_role:
        name: backup
        tasks_from: check

    - name: Back up
      ansible.builtin.include_role:
        name: backup
