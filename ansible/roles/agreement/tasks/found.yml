---
- name: Propose the community, on the laptop
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  block:
    - name: Make the auditor's keys
      ansible.builtin.import_tasks: make-auditor.yml
      when: deltagrid_auditor | bool

    - name: Write the proposal
      deltagrid_network:
        cli: "{{ deltagrid_laptop_cli }}"
        arguments: [found, "{{ deltagrid_community_file | realpath }}", --cards=cards, --out=proposal.json]
        files: >-
          {{ deltagrid_state_dir | deltagrid_cards(groups.homes)
             | combine({'cards/auditor.pem': lookup('file', auditor.card, rstrip=false)} if deltagrid_auditor | bool else {}) }}
      register: drafted

- name: Gather every founder's signature
  ansible.builtin.import_tasks: sign.yml
  vars:
    unsigned: "{{ drafted.proposal }}"

- name: Keep the founding record on the laptop
  delegate_to: localhost
  become: false
  run_once: true  # noqa: run-once[task]
  deltagrid_files:
    files: "{{ {deltagrid_state_dir ~ '/founding.json': merged.proposal} }}"
