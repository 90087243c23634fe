---
- name: Take away the auditor's access
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings, roll_call]
  tasks:
    - name: Revoke the auditor
      ansible.builtin.import_role:
        name: agreement
        tasks_from: revoke
