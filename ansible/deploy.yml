---
- name: See that every host answers
  hosts: homes:meeting_point
  become: true
  gather_facts: false
  roles: [settings, roll_call]
  vars:
    needed: "{{ ansible_play_hosts_all }}"
    calls_neighbours: true

- name: Check the fleet
  hosts: homes
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings, preflight]
  tasks:
    - name: Check that this is the playbook for the job
      ansible.builtin.assert:
        that: survey.has_keys if deltagrid_founded else ansible_play_hosts | length == groups.homes | length
        fail_msg: >-
          {{ 'The community exists, and this host has no keys. Run add-home.yml for a new member, or restore.yml.'
             if deltagrid_founded else 'Every founder must take part in the first run, so leave out --limit.' }}
        quiet: true

    - name: Check the home's address
      ansible.builtin.import_role:
        name: preflight
        tasks_from: placement

- name: Prepare the hosts, and connect them
  hosts: homes:meeting_point
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings, base]
  tasks:
    - name: Connect the hosts
      ansible.builtin.import_tasks: tasks/connect.yml

- name: Deploy the community
  hosts: homes
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings, bundle, software, home]
  tasks:
    - name: Found the community, unless that is done
      ansible.builtin.include_role:
        name: agreement
        tasks_from: "{{ 'recall' if deltagrid_founded else 'found' }}"

    - name: Start the home
      ansible.builtin.import_tasks: tasks/start.yml

    - name: Let the auditor follow
      ansible.builtin.import_role:
        name: agreement
        tasks_from: auditor
