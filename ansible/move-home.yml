---
# Gives a home the address, the ports and the orderer that the inventory and community.toml now name.
- name: See which hosts answer
  hosts: homes:meeting_point
  become: true
  gather_facts: false
  pre_tasks:
    - name: Check the arguments
      ansible.builtin.import_tasks: tasks/one-home.yml
  roles: [settings, roll_call]
  vars:
    needed: "{{ [home, deltagrid_meeting_point] }}"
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

- name: Let its new address through the firewalls and the tunnel
  hosts: homes:meeting_point:&present
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings]
  tasks:
    - name: Connect the hosts
      ansible.builtin.import_tasks: tasks/connect.yml

- name: Give the home its new card
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings]
  vars:
    moving: true
  tasks:
    - name: Check that it is a member
      ansible.builtin.assert:
        that: survey.founded
        fail_msg: It has not joined. Run add-home.yml for a new member, or restore.yml.
        quiet: true

    - name: Make its certificates and its card
      ansible.builtin.import_role:
        name: home

    # An orderer that the home gives up runs on until the others have agreed to do without it.
    - name: Restart the ledger's programs
      ansible.builtin.import_role:
        name: service
      vars:
        programs: "{{ deltagrid_ledger_services }}"
        restart: true

- name: Tell the others
  hosts: homes:&present
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Copy the community's settings
      ansible.builtin.import_role:
        name: home
        tasks_from: community

    - name: Agree on the new card
      ansible.builtin.import_role:
        name: agreement
        tasks_from: change
      vars:
        change_files: "{{ deltagrid_state_dir | deltagrid_cards([home]) }}"
        change: [change-member, "{{ deltagrid_home }}", "{{ home }}", "--card=cards/{{ home }}.json"]

- name: Bring the home back
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  pre_tasks:
    - name: Stop unless the homes have agreed
      ansible.builtin.import_tasks: tasks/agreed.yml
  roles: [settings]
  tasks:
    - name: Retire its orderer
      ansible.builtin.include_role:
        name: service
        tasks_from: retire-orderer
      when: not deltagrid_orders

    - name: Join again
      ansible.builtin.import_tasks: tasks/join.yml
      vars:
        restarting: true

    - name: Let the auditor follow
      ansible.builtin.import_role:
        name: agreement
        tasks_from: auditor

    - name: Bring its backup up to date
      ansible.builtin.import_role:
        name: backup
        tasks_from: refresh
