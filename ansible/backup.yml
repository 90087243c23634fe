---
- name: Back up each home to its own backup disk
  hosts: homes
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Check the backup disk
      ansible.builtin.include_role:
        name: backup
        tasks_from: check

    - name: Back up
      ansible.builtin.include_role:
        name: backup

# Homes behind routers know only this key, and the laptop reaches them only through the tunnel.
- name: Back up a meeting point that is no home
  hosts: meeting_point:!homes
  become: true
  gather_facts: false
  roles: [settings]
  tasks:
    - name: Check the backup disk
      ansible.builtin.include_role:
        name: backup
        tasks_from: check

    - name: Save the tunnel's key and peers to its own backup disk
      ansible.builtin.copy:
        remote_src: true
        src: "{{ deltagrid_tunnel_dir }}/{{ item }}"
        dest: "{{ deltagrid_tunnel_backup }}/"
        mode: "0600"
        directory_mode: "0700"
      loop: [private.key, peers.conf]
