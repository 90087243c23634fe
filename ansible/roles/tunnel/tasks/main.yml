---
- name: Make the tunnel's key, here where it stays
  deltagrid_tunnel_key:
    folder: "{{ deltagrid_tunnel_dir }}"
    backup: "{{ deltagrid_tunnel_backup if deltagrid_backup_dir else omit }}"
  register: tunnel_key

- name: Check that the meeting point's key is known
  ansible.builtin.assert:
    that: hostvars[deltagrid_meeting_point].tunnel_key.public_key is defined or deltagrid_meeting_point in tunnel_key.known
    fail_msg: The laptop must reach the meeting point, {{ deltagrid_meeting_point }}, to connect this home.
    quiet: true

- name: Write the tunnel's peers and its unit
  deltagrid_files:
    files: >-
      {{ {deltagrid_tunnel_dir ~ '/peers.conf': lookup('template', 'peers.conf.j2'),
          '/etc/systemd/system/deltagrid-tunnel.service': lookup('template', 'tunnel.service.j2'),
          '/usr/local/sbin/deltagrid-tunnel': lookup('file', 'deltagrid-tunnel')} }}
  register: tunnel_files

# A reload changes the peers without a break, for the laptop may be logged in through the tunnel.
- name: Run the tunnel
  ansible.builtin.systemd_service:
    name: deltagrid-tunnel
    daemon_reload: "{{ tunnel_files.changed }}"
    enabled: true
    state: >-
      {{ 'restarted' if tunnel_key.changed or tunnel_files.written | difference(['peers.conf'])
         else 'reloaded' if tunnel_files.changed else 'started' }}

- name: Wait for the meeting point to answer
  ansible.builtin.wait_for:
    host: "{{ hostvars[deltagrid_meeting_point].deltagrid_address }}"
    port: "{{ hostvars[deltagrid_meeting_point].deltagrid_ssh_port | default(22) }}"
    connect_timeout: 2
    timeout: 90
    msg: >-
      The tunnel does not come up. Check that UDP reaches {{ deltagrid_meeting_endpoint }} from this
      home, and read `journalctl -u deltagrid-tunnel`.
  when: not is_meeting_point and (tunnel_files.changed or not survey.founded)
