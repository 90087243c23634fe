---
- name: See which hosts answer
  hosts: homes:meeting_point
  become: true
  gather_facts: false
  pre_tasks:
    - name: Check the arguments
      ansible.builtin.import_tasks: tasks/one-home.yml
  roles: [settings, roll_call]
  tasks:
    - name: Check the addresses
      ansible.builtin.import_role:
        name: preflight
        tasks_from: addresses

- name: Remove a home from the community
  hosts: "homes:&present:!{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Agree on it, and wait for its last slots
      ansible.builtin.import_role:
        name: agreement
        tasks_from: change
      vars:
        awaits_leaver: true
        submit_options: "{{ ['--cut-off'] if cut_off | default(false) | bool else [] }}"
        change: [remove-member, "{{ deltagrid_home }}", "{{ home }}", "--after-minutes={{ deltagrid_change_minutes }}"]

    - name: Forget its card on the laptop
      delegate_to: localhost
      become: false
      run_once: true  # noqa: run-once[task]
      ansible.builtin.file:
        path: "{{ deltagrid_state_dir }}/cards/{{ home }}.json"
        state: absent

- name: Stop the home's programs, and leave its keys and records
  hosts: "{{ home | default('nobody') }}:&present"
  become: true
  gather_facts: false
  pre_tasks:
    - name: Stop unless the homes have agreed
      ansible.builtin.import_tasks: tasks/agreed.yml
  roles: [settings]
  tasks:
    - name: Stop them for good
      ansible.builtin.systemd_service:
        name: deltagrid-{{ item }}
        enabled: false
        state: stopped
      loop: [renew.timer, node, peer, chaincode, orderer]
      register: stopped
      failed_when: stopped is failed and 'Could not find' not in stopped.msg

- name: Shut it out of the firewalls and the tunnel
  hosts: homes:meeting_point:&present
  become: true
  gather_facts: false
  pre_tasks:
    - name: Stop unless the homes have agreed
      ansible.builtin.import_tasks: tasks/agreed.yml
  roles: [settings]
  vars:
    departed: ["{{ home }}"]
  tasks:
    - name: Connect the hosts that remain
      ansible.builtin.import_tasks: tasks/connect.yml
      when: inventory_hostname != home or home == deltagrid_meeting_point
