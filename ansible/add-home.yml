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

- name: Prepare the newcomer
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings, bundle, base, software, home]

- name: Let it through the firewalls and the tunnel
  hosts: homes:meeting_point:&present
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings]
  tasks:
    - name: Connect the hosts
      ansible.builtin.import_tasks: tasks/connect.yml

- name: Admit it
  hosts: "homes:&present:!{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Copy the community's settings
      ansible.builtin.import_role:
        name: home
        tasks_from: community

    - name: Agree on it
      ansible.builtin.import_role:
        name: agreement
        tasks_from: change
      vars:
        voters: "{{ groups.homes | difference([home]) }}"
        change_files: "{{ deltagrid_state_dir | deltagrid_cards([home]) }}"
        change: [add-member, "{{ deltagrid_home }}", "{{ home }}", "--card=cards/{{ home }}.json", "--after-minutes={{ deltagrid_change_minutes }}"]

- name: Start the newcomer
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  pre_tasks:
    - name: Stop unless the homes have agreed
      ansible.builtin.import_tasks: tasks/agreed.yml
  roles: [settings]
  tasks:
    - name: Start the home
      ansible.builtin.import_tasks: tasks/start.yml

    - name: Let the auditor follow
      ansible.builtin.import_role:
        name: agreement
        tasks_from: auditor
