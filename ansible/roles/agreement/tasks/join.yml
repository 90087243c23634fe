---
- name: Hand out the founding record and the cards
  ansible.builtin.copy:
    src: "{{ deltagrid_state_dir }}/{{ item.src }}"
    dest: "{{ deltagrid_home }}/{{ item.dest }}"
    mode: "0644"
    directory_mode: "0755"
  loop:
    - {src: founding.json, dest: founding.json}
    - {src: cards/, dest: offered-cards/}

- name: Join the network
  ansible.builtin.command:
    argv:
      - "{{ deltagrid_cli }}"
      - network
      - join
      - "{{ deltagrid_home }}"
      - --founding={{ deltagrid_home }}/founding.json
      - --cards={{ deltagrid_home }}/offered-cards
      - --json
  register: joined
  changed_when: joined.rc == 0 and (joined.stdout | from_json).changed
  until: joined.rc != 1
  retries: 10
  delay: 2
