---
- name: Deploy the community
  hosts: homes
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings, preflight]
  vars:
    founded: "{{ ansible_play_hosts_all | map('extract', hostvars, ['survey', 'founded']) is any }}"
  tasks:
    - name: Check that this is the playbook for the job
      ansible.builtin.assert:
        that: survey.has_keys if founded else ansible_play_hosts | length == groups.homes | length
        fail_msg: >-
          {{ 'The community exists, and this host has no keys. Run add-home.yml for a new member, or restore.yml.'
             if founded else 'Every founder must take part in the first run, so leave out --limit.' }}
        quiet: true

    - name: Prepare the host
      ansible.builtin.include_role:
        name: "{{ step }}"
      loop: [bundle, base, software, home]
      loop_control:
        loop_var: step

    - name: Found the community, unless that is done
      ansible.builtin.include_role:
        name: agreement
        tasks_from: "{{ 'recall' if founded else 'found' }}"
      vars:
        proposal: "{{ deltagrid_state_dir }}/founding.json"

    - name: Start the home
      ansible.builtin.import_tasks: tasks/start.yml
