---
# One home proposes `change`, a list of arguments; all sign; one submits, and the others follow.
- name: Propose the change
  run_once: true  # noqa: run-once[task]
  ansible.builtin.command:
    argv: "{{ [deltagrid_cli, 'network'] + change + ['--json', '--out', deltagrid_home ~ '/' ~ proposal | basename] }}"
  register: proposed
  changed_when: (proposed.stdout | from_json).changed

- name: Look for the proposal, which a change that is in force does not need
  run_once: true  # noqa: run-once[task]
  ansible.builtin.stat:
    path: "{{ deltagrid_home }}/{{ proposal | basename }}"
    get_checksum: false
  register: written

- name: Agree on it
  when: written.stat.exists
  block:
    - name: Bring the proposal to the laptop
      run_once: true  # noqa: run-once[task]
      ansible.builtin.fetch:
        src: "{{ deltagrid_home }}/{{ proposal | basename }}"
        dest: "{{ proposal }}"
        flat: true

    - name: Gather the signatures
      ansible.builtin.import_tasks: sign.yml

    - name: Hand out the signed proposal
      ansible.builtin.copy:
        src: "{{ proposal }}"
        dest: "{{ deltagrid_home }}/{{ proposal | basename }}"
        mode: "0644"

    - name: Submit it, one home at a time
      throttle: 1
      ansible.builtin.command:
        argv: >-
          {{ [deltagrid_cli, 'network', 'submit', deltagrid_home ~ '/' ~ proposal | basename, deltagrid_home, '--json']
             + submit_options | default([]) }}
      register: submitted
      changed_when: submitted.rc == 0 and (submitted.stdout | from_json).changed
      until: submitted.rc != 1
      retries: "{{ ((deltagrid_change_minutes | float + 65) * 6) | int if awaits_leaver | default(false) else 12 }}"
      delay: 10
