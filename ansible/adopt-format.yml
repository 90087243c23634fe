---
- name: Adopt the newest ledger format
  hosts: homes
  become: true
  gather_facts: false
  # A home that refuses to sign may be one that could not read the new format.
  any_errors_fatal: true
  roles: [settings, roll_call]
  tasks:
    - name: Agree on it
      ansible.builtin.import_role:
        name: agreement
        tasks_from: amend
      vars:
        amendment: [adopt-format]
