---
- name: Look for this release
  ansible.builtin.stat:
    path: "{{ release_dir }}/complete"
    get_checksum: false
  register: unpacked

- name: Install it beside any other
  when: not unpacked.stat.exists
  block:
    - name: Make its folder
      ansible.builtin.file:
        path: "{{ release_dir }}"
        state: directory
        mode: "0755"

    - name: Unpack the bundle
      ansible.builtin.unarchive:
        src: "{{ bundle.archive }}"
        dest: "{{ release_dir }}"
        extra_opts: [--no-same-owner, --no-same-permissions]

    - name: Install the wheels
      ansible.builtin.shell:
        cmd: |
          set -e
          umask 022
          python3 -m venv --clear venv
          venv/bin/pip install --quiet --no-index --no-deps wheels/*.whl
          venv/bin/pip check
          rm -r wheels
          sync && touch complete
        chdir: "{{ release_dir }}"
        creates: complete

# A running fleet changes its release one home at a time, in upgrade.yml.
- name: Use it, on a host that has none yet
  ansible.builtin.include_tasks: switch.yml
  when: survey.release == ''
