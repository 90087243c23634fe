---
# The problems of the homes in `health_overlooks` do not count, but the quorum does.
- name: Ask the home about the ledger
  ansible.builtin.command:
    argv: "{{ [deltagrid_cli, 'network', 'status', deltagrid_home] + (['--json'] if overlooked else []) }}"
  vars:
    overlooked: "{{ health_overlooks | default([]) | map('regex_escape') | join('|') }}"
    problems: "{{ (ledger_status.stdout | from_json).problems if overlooked and ledger_status.stdout else ['any'] }}"
  register: ledger_status
  changed_when: false
  failed_when: ledger_status.rc != 0 and problems | reject('match', '(' ~ overlooked ~ ")[' ]") | length > 0
  until: ledger_status is not failed
  retries: "{{ health_patience_s | default(0) | int // 3 }}"
  delay: 3

- name: Ask the node about itself
  ansible.builtin.uri:
    url: http://127.0.0.1:{{ (deltagrid_node.web.listen | default('8650')).split(':') | last }}/healthz
    use_proxy: false
  register: node_status
  # A notice, such as the gap that this maintenance left in the metering, outlasts any wait.
  failed_when: node_status.status != 200 and not node_status.json.only_notices | default(false)
  until: node_status is not failed
  retries: "{{ health_patience_s | default(0) | int // 3 }}"
  delay: 3
  when: health_of_node | default(true)

- name: Show the node's notices
  ansible.builtin.debug:
    msg: "{{ node_status.json.problems | default('There are notices; `deltagrid node check` lists them.') }}"
  when: node_status.json.only_notices | default(false)
