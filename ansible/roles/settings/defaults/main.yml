---
# Each home
deltagrid_address: "{{ ansible_host }}"
deltagrid_devices: []
deltagrid_node: {}
deltagrid_data_dir: /var/lib/deltagrid
deltagrid_data_mount: ""
deltagrid_backup_dir: ""
deltagrid_mosquitto: false
deltagrid_owner_key: ""

# The fleet
deltagrid_community_file: "{{ inventory_dir }}/community.toml"
deltagrid_auditor: true
deltagrid_peer_port: 7051
deltagrid_orderer_port: 7050
deltagrid_aggregator_port: 3782
deltagrid_ssh_port: "{{ ansible_port | default(22) }}"
deltagrid_reader_networks: []
deltagrid_open_ports: []
deltagrid_time_servers: []
deltagrid_require_time_sync: true
deltagrid_least_free_gb: 4
deltagrid_log_cap: 100M
deltagrid_change_minutes: 5
deltagrid_renew_within_days: 90

# The meeting point
deltagrid_endpoint: ""  # HOST:PORT, by default its ansible_host and 51820

# The laptop
deltagrid_state_dir: "{{ inventory_dir }}/state"
deltagrid_source: "{{ playbook_dir }}/.."
deltagrid_fabric_from: {}
deltagrid_extras: []
