---
- name: Put the new release beside the running one
  hosts: homes
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles:
    - settings
    - preflight
    - {role: health, health_of_node: false}
    - bundle
    - software

- name: Switch one home at a time, so that the others keep their quorum
  hosts: homes
  become: true
  gather_facts: false
  serial: 1
  any_errors_fatal: true
  roles: [settings]
  tasks:
    - name: Switch to it
      when: survey.release != bundle.release
      block:
        - name: Make it current
          ansible.builtin.include_role:
            name: software
            tasks_from: switch

        - name: Restart on it
          ansible.builtin.include_role:
            name: service
            tasks_from: restart

- name: Agree on the contract's version
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Agree on it
      ansible.builtin.include_role:
        name: agreement
        tasks_from: change
      vars:
        proposal: "{{ deltagrid_state_dir }}/upgrade-{{ bundle.release.split('-') | first }}.json"
        change: [upgrade, "{{ deltagrid_home }}"]
