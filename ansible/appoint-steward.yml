---
- name: Make a home the steward, which posts the prices
  hosts: homes
  become: true
  gather_facts: false
  pre_tasks:
    - name: Check the arguments
      ansible.builtin.import_tasks: tasks/one-home.yml
  roles: [settings, roll_call]
  tasks:
    - name: Agree on it
      ansible.builtin.import_role:
        name: agreement
        tasks_from: amend
      vars:
        amendment: [appoint-steward, "{{ home }}"]
