---
# Admits the auditor whose auditor.pem is `card`, or else one whose keys are made on this laptop.
- name: Admit an auditor
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings, roll_call]
  tasks:
    - name: Make the auditor's keys
      ansible.builtin.import_role:
        name: agreement
        tasks_from: make-auditor
      when: card is undefined

    - name: Fetch the public records
      ansible.builtin.import_role:
        name: agreement
        tasks_from: recall

    - name: Agree on it
      ansible.builtin.import_role:
        name: agreement
        tasks_from: change
      vars:
        change_files:
          auditor.pem: "{{ lookup('file', card | default(deltagrid_auditor_dir ~ '/auditor.pem'), rstrip=false) }}"
        change: [admit-auditor, "{{ deltagrid_home }}", --card=auditor.pem]

    - name: Let the auditor follow
      ansible.builtin.import_role:
        name: agreement
        tasks_from: auditor
      vars:
        admitting: true
      when: card is undefined
