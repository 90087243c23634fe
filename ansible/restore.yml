---
- name: See which hosts answer
  hosts: homes:meeting_point
  become: true
  gather_facts: false
  pre_tasks:
    - name: Check the arguments
      ansible.builtin.import_tasks: tasks/one-home.yml
  roles: [settings, roll_call]
  vars:
    needed: ["{{ home }}"]
    calls_neighbours: true

- name: Check the fleet
  hosts: homes:&present
  become: true
  gather_facts: false
  roles: [settings, preflight]
  tasks:
    - name: Fetch the public records
      ansible.builtin.import_role:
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

# If the backup is older than the tunnel, the home has a new key that the meeting point must learn.
- name: Connect it
  hosts: "{{ home | default('nobody') }}:meeting_point:&present"
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings]
  tasks:
    - name: Connect the hosts
      ansible.builtin.import_tasks: tasks/connect.yml

- name: Start the home
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  roles: [settings, home]
  vars:
    restoring: true
    # A backup may be older than the home's last move.
    moving: true
  tasks:
    - name: Start the ledger's programs
      ansible.builtin.import_role:
        name: service
      vars:
        programs: "{{ deltagrid_ledger_services }}"
        restart: false

    - name: Rebuild the only orderer from the peers' blocks
      deltagrid_network:
        cli: ["{{ deltagrid_cli }}"]
        arguments: [rebuild-orderer, "{{ deltagrid_home }}"]
      register: rebuilt
      until: rebuilt.rc | default(0) != 1
      retries: 5
      delay: 2
      when: deltagrid_facts.orderers == [home]

    - name: Start the rest
      ansible.builtin.import_tasks: tasks/join.yml

    # A Raft orderer that has caught up from a snapshot cannot teach another until it restarts.
    - name: Restart the orderer once more
      ansible.builtin.include_role:
        name: service
        tasks_from: restart-orderer
      when: deltagrid_orders and joined.changed
