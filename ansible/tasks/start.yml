---
- name: Start the ledger's programs
  ansible.builtin.include_role:
    name: "{{ step }}"
  loop: "{{ ['orderer', 'chaincode', 'peer'] + (['mosquitto'] if deltagrid_mosquitto else []) }}"
  loop_control:
    loop_var: step

- name: Join the network
  ansible.builtin.include_role:
    name: agreement
    tasks_from: join

- name: Let the auditor follow
  ansible.builtin.include_role:
    name: agreement
    tasks_from: auditor

- name: Start the node
  ansible.builtin.include_role:
    name: node

- name: Wait until the home is healthy
  ansible.builtin.include_role:
    name: health
  vars:
    health_patience_s: 180
