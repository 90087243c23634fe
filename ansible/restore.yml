---
- name: Check the fleet
  hosts: homes
  become: true
  gather_facts: false
  pre_tasks:
    - name: Check the arguments
      ansible.builtin.import_tasks: tasks/one-home.yml
  roles: [settings, preflight]
  tasks:
    - name: Fetch what the home needs
      ansible.builtin.include_role:
        name: agreement
        tasks_from: recall

- name: Put a home back on a new SD card
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings]
  vars:
    restoring: true
  tasks:
    - name: Check the backup
      ansible.builtin.include_role:
        name: backup
        tasks_from: check

    - name: Prepare the host
      ansible.builtin.include_role:
        name: "{{ step }}"
      loop: [bundle, base, software]
      loop_control:
        loop_var: step

    - name: Restore its keys and store
      ansible.builtin.include_role:
        name: backup
        tasks_from: restore

    - name: Bring its settings up to date
      ansible.builtin.include_role:
        name: home

# Raft's leader remembers how far each follower had come, and one that has less would stop.
- name: Make the other orderers forget its progress, one at a time
  hosts: "homes:!{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  serial: 1
  roles: [settings]
  tasks:
    - name: Restart the orderer
      when: deltagrid_orders and home in deltagrid_facts.orderers
      block:
        - name: Restart it
          ansible.builtin.systemd_service:
            name: deltagrid-orderer
            state: restarted

        - name: Wait until it listens
          ansible.builtin.wait_for:
            port: "{{ deltagrid_orderer_port }}"

- name: Start the home
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  roles: [settings]
  vars:
    restoring: true
  tasks:
    - name: Start the home
      ansible.builtin.import_tasks: tasks/start.yml
