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
    - name: Fetch what the newcomer needs
      ansible.builtin.include_role:
        name: agreement
        tasks_from: recall

- name: Prepare the newcomer
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings, bundle, base, software, home]

- name: Admit it
  hosts: "homes:!{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Let it through the firewall
      ansible.builtin.include_role:
        name: base
        tasks_from: firewall

    - name: Copy the community's settings
      ansible.builtin.include_role:
        name: home
        tasks_from: community

    - name: Hand out its card
      ansible.builtin.copy:
        src: "{{ deltagrid_state_dir }}/cards/{{ home }}.json"
        dest: "{{ deltagrid_home }}/offered-cards/"
        mode: "0644"

    - name: Apply the firewall
      ansible.builtin.meta: flush_handlers

    - name: Agree on it
      ansible.builtin.include_role:
        name: agreement
        tasks_from: change
      vars:
        proposal: "{{ deltagrid_state_dir }}/add-{{ home }}.json"
        change:
          - add-member
          - "{{ deltagrid_home }}"
          - "{{ home }}"
          - --card={{ deltagrid_home }}/offered-cards/{{ home }}.json
          - --after-minutes={{ deltagrid_change_minutes }}

- name: Start the newcomer
  hosts: "{{ home | default('nobody') }}"
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Start the home
      ansible.builtin.import_tasks: tasks/start.yml
