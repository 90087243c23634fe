---
# One home proposes `change`, a list of arguments that may name `change_files`. All sign, one
# submits, and the others follow. A home whose peer is down leaves the play.
- name: Leave out a home that cannot check a proposal
  ansible.builtin.meta: end_host
  when: not survey.peer_runs and ansible_play_hosts | map('extract', hostvars, ['survey', 'peer_runs']) is any

- name: Propose the change
  run_once: true  # noqa: run-once[task]
  deltagrid_network:
    cli: ["{{ deltagrid_cli }}"]
    arguments: "{{ change + ['--out=proposal.json'] }}"
    files: "{{ change_files | default({}) }}"
  register: proposed

- name: Agree on it, unless it is in force
  when: proposed.proposal is defined
  block:
    - name: Check that a majority can sign
      run_once: true  # noqa: run-once[task]
      ansible.builtin.assert:
        that: ansible_play_hosts | length * 2 > voters | default(groups.homes) | length
        fail_msg: More than half of the homes must sign, but only {{ ansible_play_hosts | join(', ') }} can.
        quiet: true

    - name: Gather the signatures
      ansible.builtin.import_tasks: sign.yml
      vars:
        unsigned: "{{ proposed.proposal }}"

    - name: Submit it, one home at a time
      throttle: 1
      deltagrid_network:
        cli: ["{{ deltagrid_cli }}"]
        arguments: "{{ ['submit', 'signed.json', deltagrid_home] + submit_options | default([]) }}"
        files:
          signed.json: "{{ merged.proposal }}"
      register: submitted
      until: submitted.rc | default(0) != 1
      retries: "{{ ((deltagrid_change_minutes | float + 65) * 12) | int if awaits_leaver | default(false) else 24 }}"
      delay: 5

    # SmartBFT orderers go on dialling the old address of one that has moved.
    - name: Restart the orderers that ask for it, one at a time
      ansible.builtin.include_role:
        name: service
        tasks_from: restart-orderer
      loop: "{{ ansible_play_hosts if submitted.restart_orderer | default(false) else [] }}"
      loop_control:
        loop_var: turn
      when: turn == inventory_hostname

- name: Note that the change is in force
  ansible.builtin.set_fact:
    agreed: true
