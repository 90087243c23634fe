---
# Each home signs its copy of the text `unsigned`. The laptop gathers them in `merged.proposal`.
- name: Sign it with the home's own key
  deltagrid_network:
    cli: ["{{ deltagrid_cli }}"]
    arguments: [sign, proposal.json, "{{ deltagrid_home }}", --yes]
    files:
      proposal.json: "{{ unsigned }}"
  register: signed
  until: signed.rc | default(0) != 1
  retries: 5
  delay: 3

- name: Merge the signatures
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  deltagrid_network:
    cli: "{{ deltagrid_laptop_cli }}"
    arguments: "{{ ['merge', 'proposal.json'] + names }}"
    files: >-
      {{ dict(names | zip(ansible_play_hosts | map('extract', hostvars, ['signed', 'proposal'])))
         | combine({'proposal.json': unsigned}) }}
  vars:
    names: "{{ ['signed/'] | product(ansible_play_hosts) | map('join') }}"
  register: merged
