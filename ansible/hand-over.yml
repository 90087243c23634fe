---
# The installer's half of handing over. Each member then runs deltagrid-take-over on its own Pi.
- name: See that every host answers
  hosts: homes:meeting_point
  become: true
  gather_facts: false
  roles: [settings, roll_call]
  vars:
    needed: "{{ ansible_play_hosts_all }}"
  tasks:
    - name: Check the members' keys
      any_errors_fatal: true
      ansible.builtin.assert:
        that: deltagrid_owner_key | trim is match('(ssh|ecdsa|sk)-\S+ AAAA[A-Za-z0-9+/=]+( [^\n]*)?\Z')
        fail_msg: >-
          Set this host's deltagrid_owner_key to its member's public SSH key: the one line in the file that
          ends in `.pub`. To hand over only some hosts, run revoke-auditor.yml, and then use --limit.
        quiet: true

    - name: Check the addresses
      ansible.builtin.import_role:
        name: preflight
        tasks_from: addresses

- name: Take away the auditor's access
  hosts: homes
  become: true
  gather_facts: false
  any_errors_fatal: true
  roles: [settings]
  tasks:
    - name: Revoke the auditor
      ansible.builtin.import_role:
        name: agreement
        tasks_from: revoke

- name: Close the hosts to readers, and let the members in
  hosts: homes:meeting_point
  become: true
  gather_facts: false
  roles:
    - settings
    - {role: firewall, deltagrid_reader_networks: [], deltagrid_open_ports: []}
    - owner
