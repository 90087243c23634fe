---
- name: Renew certificates, one home at a time
  hosts: homes
  become: true
  gather_facts: false
  serial: 1
  any_errors_fatal: true
  roles: [settings]
  tasks:
    - name: Issue new certificates for the same keys
      ansible.builtin.command:
        argv: ["{{ deltagrid_cli }}", network, renew, "{{ deltagrid_home }}", "--within-days={{ deltagrid_renew_within_days }}", --json]
      register: renewed
      changed_when: (renewed.stdout | from_json).changed

    # After they have expired, a home cannot be healthy until its neighbours are renewed too.
    - name: Restart on them
      ansible.builtin.include_role:
        name: service
        tasks_from: restart
      vars:
        await_health: "{{ not expired | default(false) | bool }}"
      when: renewed.changed  # noqa: no-handler

- name: Renew the auditor's certificate
  hosts: homes[0]
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Issue a new certificate for the same key
      delegate_to: localhost
      ansible.builtin.command:
        argv: >-
          {{ deltagrid_laptop_cli + ['network', 'renew', deltagrid_state_dir ~ '/auditor', '--json',
             '--within-days', deltagrid_renew_within_days] }}
      register: renewed
      changed_when: (renewed.stdout | from_json).changed
      when: (deltagrid_state_dir ~ '/auditor') is directory
