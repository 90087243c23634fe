---
- name: Agree on the bound on prices that community.toml gives
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings, roll_call]
  tasks:
    - name: Agree on it
      ansible.builtin.import_role:
        name: agreement
        tasks_from: amend
      vars:
        amendment: [limit-prices]
