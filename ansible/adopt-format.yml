---
- name: Adopt the newest ledger format
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings, roll_call]
  tasks:
    # A home that refuses to sign may be one that could not read the new format.
    - name: Agree on it
      any_errors_fatal: true
      ansible.builtin.import_role:
        name: agreement
        tasks_from: amend
      vars:
        amendment: [adopt-format]
