---
deltagrid_member: "{{ inventory_hostname }}"
deltagrid_address: "{{ ansible_host }}"
deltagrid_home: /etc/deltagrid
deltagrid_cli: /opt/deltagrid/current/venv/bin/deltagrid
deltagrid_laptop_cli: ["{{ ansible_playbook_python }}", -m, deltagrid]
deltagrid_facts: "{{ deltagrid_community_file | deltagrid_community }}"
deltagrid_orders: "{{ deltagrid_member in deltagrid_facts.orderers }}"
deltagrid_services: "{{ (['orderer'] if deltagrid_orders else []) + ['chaincode', 'peer', 'node'] }}"
deltagrid_hosts: "{{ groups.homes | map('extract', hostvars) }}"
deltagrid_addresses: "{{ deltagrid_hosts | map(attribute='ansible_host', default='') }}"
deltagrid_node_settings: >-
  {{ {'member': deltagrid_member,
      'community': 'community.toml',
      'keys': 'keys',
      'cards': 'cards',
      'data': deltagrid_data_dir ~ '/node',
      'ledger': {'profile': 'fabric/client/connection.json'},
      'aggregator': {'listen': deltagrid_address ~ ':' ~ deltagrid_aggregator_port},
      'device': deltagrid_devices}
     | combine({'timing': {'synchronized_file': '/run/systemd/timesync/synchronized'}}
               if deltagrid_require_time_sync else {},
               {'mqtt': {}} if deltagrid_mosquitto else {},
               deltagrid_node, recursive=true) }}
