---
# A timer on each Pi does this by itself. The playbook renews sooner, or after a failure.
- name: See which homes answer
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings, roll_call]

- name: Renew certificates, one home at a time
  hosts: homes:&present
  become: true
  gather_facts: false
  serial: 1
  any_errors_fatal: true
  roles: [settings]
  tasks:
    - name: Issue new certificates for the same keys
      deltagrid_network:
        cli: ["{{ deltagrid_cli }}"]
        arguments: [renew, "{{ deltagrid_home }}", "--within-days={{ deltagrid_renew_within_days }}"]
      register: renewed

    # A home that has not been upgraded yet does not say what to restart.
    - name: Restart on them
      ansible.builtin.systemd_service:
        name: deltagrid-{{ item }}
        state: restarted
      loop: "{{ deltagrid_services | select('in', renewed.restart | default(deltagrid_services if renewed.changed else [])) }}"
      register: restarted

    # After they have expired, a home cannot be healthy until its neighbours are renewed too.
    - name: Wait until it is back, before the next goes down
      ansible.builtin.include_role:
        name: health
      vars:
        health_patience_s: 300
        health_overlooks: "{{ groups.homes | difference([inventory_hostname]) | map('deltagrid_fabric_name') }}"
      when: restarted is changed and not expired | default(false) | bool

- name: Renew the auditor's certificate
  hosts: homes:&present
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Issue a new certificate for the same key
      delegate_to: localhost
      run_once: true  # noqa: run-once[task]
      deltagrid_network:
        cli: "{{ deltagrid_laptop_cli }}"
        arguments: [renew, "{{ deltagrid_auditor_dir }}", "--within-days={{ deltagrid_renew_within_days }}"]
      when: deltagrid_auditor_dir is directory
