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

- name: Give a running node the time to read the community's new settings
  ansible.builtin.wait_for:
    timeout: 7
  when: survey.founded and community_files.changed | default(false)

# It takes up new prices by itself, but not a change of its own equipment.
- name: Ask a running node whether it needs a restart
  ansible.builtin.uri:
    url: http://127.0.0.1:{{ (deltagrid_node.web.listen | default('8650')).split(':') | last }}/healthz
    use_proxy: false
  register: running_node
  failed_when: false

- name: Start the node
  ansible.builtin.import_role:
    name: service
  vars:
    programs: [node]
    restart: >-
      {{ node_file.changed or restarting | default(false)
         or 'settings' in running_node.json.problem_kinds | default([]) }}

- name: Wait until the home is healthy
  ansible.builtin.import_role:
    name: health
  vars:
    health_patience_s: 300
    health_overlooks: "{{ deltagrid_absent | map('deltagrid_fabric_name') }}"
