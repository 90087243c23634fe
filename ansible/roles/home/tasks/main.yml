---
- name: Make the home's keys, here where they stay
  deltagrid_network:
    cli: ["{{ deltagrid_cli }}"]
    arguments: >-
      {{ ['home', deltagrid_home, '--id', deltagrid_member,
          '--host', deltagrid_address, '--listen', '0.0.0.0', '--data', deltagrid_data_dir,
          '--peer-port', deltagrid_peer_port, '--aggregator-port', deltagrid_aggregator_port,
          '--certificate-days', deltagrid_facts.certificate_days]
         + (['--orderer-port', deltagrid_orderer_port] if deltagrid_orders else [])
         + (['--move'] if moving | default(false) else []) }}

- name: Keep its certificates fresh
  ansible.builtin.import_role:
    name: renewal

- name: Bring its public card to the laptop
  ansible.builtin.fetch:
    src: "{{ deltagrid_home }}/card.json"
    dest: "{{ deltagrid_state_dir }}/cards/{{ inventory_hostname }}.json"
    flat: true

- name: Copy the community's settings
  ansible.builtin.import_tasks: community.yml
