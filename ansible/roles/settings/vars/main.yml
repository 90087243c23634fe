---
deltagrid_member: "{{ inventory_hostname }}"
deltagrid_home: /etc/deltagrid
deltagrid_cli: /opt/deltagrid/current/venv/bin/deltagrid
deltagrid_laptop_cli: ["{{ ansible_playbook_python }}", -m, deltagrid]
deltagrid_auditor_dir: "{{ deltagrid_state_dir | realpath }}/auditor"
deltagrid_facts: "{{ deltagrid_community_file | deltagrid_community }}"
deltagrid_founded: "{{ ansible_play_hosts_all | map('extract', hostvars, ['survey', 'founded']) is any }}"
deltagrid_orders: "{{ deltagrid_member in deltagrid_facts.orderers }}"
deltagrid_ledger_services: "{{ (['orderer'] if deltagrid_orders else []) + ['chaincode', 'peer'] }}"
deltagrid_services: "{{ deltagrid_ledger_services + ['node'] }}"
# The homes that firewalls and the tunnel let in.
deltagrid_admitted: "{{ groups.homes | reject('in', departed | default([])) | sort }}"
deltagrid_hosts: "{{ deltagrid_admitted | map('extract', hostvars) }}"
deltagrid_addresses: >-
  {{ deltagrid_hosts | map(attribute='deltagrid_address', default='')
     | zip(deltagrid_hosts | map(attribute='ansible_host', default=''))
     | map('select') | map('first') | map('default', '') | list }}
deltagrid_absent: "{{ groups.homes | difference(groups.present | default([])) | sort }}"
deltagrid_ipv4: ^((25[0-5]|2[0-4]\d|1?\d?\d)\.){3}(25[0-5]|2[0-4]\d|1?\d?\d)\Z
deltagrid_meeting_point: "{{ groups.meeting_point | default([]) | first | default('') }}"
deltagrid_tunnelled: "{{ deltagrid_meeting_point != '' }}"
deltagrid_tunnel_dir: "{{ deltagrid_home }}/tunnel"
deltagrid_tunnel_backup: "{{ deltagrid_backup_dir }}/deltagrid-{{ inventory_hostname }}-tunnel"
deltagrid_meeting_endpoint: >-
  {{ hostvars[deltagrid_meeting_point].deltagrid_endpoint
     | default(hostvars[deltagrid_meeting_point].ansible_host ~ ':51820', true) }}
deltagrid_tunnel_port: "{{ deltagrid_meeting_endpoint.split(':') | last }}"
# The aggregator listens like the peer, behind the firewall. It could not bind a name whose address
# changes, or a tunnel that is not up yet.
deltagrid_node_settings: >-
  {{ {'member': deltagrid_member,
      'community': 'community.toml',
      'keys': 'keys',
      'cards': 'cards',
      'data': deltagrid_data_dir ~ '/node',
      'ledger': {'profile': 'fabric/client/connection.json'},
      'aggregator': {'listen': '0.0.0.0:' ~ deltagrid_aggregator_port},
      'device': deltagrid_devices}
     | combine({'timing': {'synchronized_file': '/run/systemd/timesync/synchronized'}}
               if deltagrid_require_time_sync else {},
               {'mqtt': {}} if deltagrid_mosquitto else {},
               deltagrid_node, recursive=true) }}
