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
  roles: [settings, preflight, {role: health, health_of_node: false}]
  tasks:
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

- name: Put the new release beside the running one
  hosts: homes
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings, bundle, software]

- name: Switch one home at a time, so that the others keep their quorum
  hosts: homes
  become: true
  gather_facts: false
  serial: 1
  any_errors_fatal: true
  roles: [settings]
  tasks:
    # The node restarts last, so it shows whether an earlier run came to its end.
    - name: Switch to it
      when: survey.release != bundle.release or survey.node_release != bundle.release
      block:
        - name: Make it current
          ansible.builtin.import_role:
            name: software
            tasks_from: switch

        - name: Let it write Fabric's settings
          ansible.builtin.import_role:
            name: home

        - name: Restart on it, and wait until the home is back
          ansible.builtin.import_tasks: tasks/start.yml
          vars:
            restarting: true

- name: Agree on what the release needs
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Say that the members must agree for themselves
      ansible.builtin.debug:
        msg: When every home is upgraded, a majority signs `network upgrade` and `network secure-channel`.
      when: ansible_play_hosts | length * 2 <= groups.homes | length

    - name: Agree on the contract's version, and put every value of the channel under the majority
      ansible.builtin.include_role:
        name: agreement
        tasks_from: change
      vars:
        change: ["{{ command }}", "{{ deltagrid_home }}"]
      loop: [upgrade, secure-channel]
      loop_control:
        loop_var: command
      when: ansible_play_hosts | length * 2 > groups.homes | length

    - name: Let the auditor follow
      ansible.builtin.import_role:
        name: agreement
        tasks_from: auditor
