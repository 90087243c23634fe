---
- name: Check every home
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings, health]
  tasks:
    - name: Show the ledger's state
      run_once: true  # noqa: run-once[task]
      ansible.builtin.debug:
        msg: "{{ ledger_status.stdout }}"
