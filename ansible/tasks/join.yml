---
# For a home whose ledger's programs run.
- name: Run the broker
  ansible.builtin.include_role:
    name: mosquitto
  when: deltagrid_mosquitto

- name: Join the network
  ansible.builtin.import_role:
    name: agreement
    tasks_from: join

- name: Write node.toml
  deltagrid_files:
    files: "{{ {deltagrid_home ~ '/node.toml': deltagrid_node_text} }}"
  register: node_file

- name: Start the node
  ansible.builtin.import_role:
    name: service
  vars:
    programs: [node]
    restart: "{{ node_file.changed or restarting | default(false) }}"

- name: Wait until the home is healthy
  ansible.builtin.import_role:
    name: health
  vars:
    health_patience_s: 300
    health_overlooks: "{{ deltagrid_absent | map('deltagrid_fabric_name') }}"
