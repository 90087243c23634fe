---
- name: Ask the home about the ledger
  ansible.builtin.command:
    argv: ["{{ deltagrid_cli }}", network, status, "{{ deltagrid_home }}"]
  register: ledger_status
  changed_when: false
  until: ledger_status.rc == 0
  retries: "{{ health_patience_s | default(0) | int // 5 }}"
  delay: 5

- name: Ask the node about itself
  ansible.builtin.uri:
    url: http://127.0.0.1:{{ (deltagrid_node.web.listen | default('8650')).split(':') | last }}/healthz
    use_proxy: false
  register: node_status
  # A notice, such as the gap that this maintenance left in the metering, outlasts any wait.
  failed_when: node_status.status != 200 and not node_status.json.only_notices | default(false)
  until: node_status is not failed
  retries: "{{ health_patience_s | default(0) | int // 5 }}"
  delay: 5
  when: health_of_node | default(true)

- name: Show the node's notices
  ansible.builtin.debug:
    msg: "{{ node_status.json.problems | default('There are notices; `deltagrid node check` lists them.') }}"
  when: node_status.json.only_notices | default(false)
