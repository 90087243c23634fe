---
- name: Remove a home from the community
  hosts: "homes:!{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  pre_tasks:
    - name: Check the arguments
      ansible.builtin.import_tasks: tasks/one-home.yml
  roles: [settings]
  vars:
    submit_options: "{{ ['--cut-off'] if cut_off | default(false) | bool else [] }}"
  tasks:
    - name: Agree on it, and wait for its last slots
      ansible.builtin.include_role:
        name: agreement
        tasks_from: change
      vars:
        awaits_leaver: true
        proposal: "{{ deltagrid_state_dir }}/remove-{{ home }}.json"
        change: [remove-member, "{{ deltagrid_home }}", "{{ home }}", "--after-minutes={{ deltagrid_change_minutes }}"]

    - name: Forget its card
      ansible.builtin.file:
        path: "{{ deltagrid_home }}/offered-cards/{{ home }}.json"
        state: absent

    - name: Forget its card on the laptop
      delegate_to: localhost
      become: false
      run_once: true  # noqa: run-once[task]
      ansible.builtin.file:
        path: "{{ deltagrid_state_dir }}/cards/{{ home }}.json"
        state: absent

- name: Stop the home's programs, and leave its keys and records
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  ignore_unreachable: true
  roles: [settings]
  tasks:
    - name: Stop them for good
      ansible.builtin.systemd_service:
        name: deltagrid-{{ item }}
        enabled: false
        state: stopped
      loop: "{{ deltagrid_services | reverse | list }}"
      when: hostvars[groups.homes | difference([home]) | first].submitted.rc | default(1) == 0
