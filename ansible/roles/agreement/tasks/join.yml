---
- name: Hand out the founding record
  ansible.builtin.copy:
    src: "{{ deltagrid_state_dir }}/founding.json"
    dest: "{{ deltagrid_home }}/founding.json"
    mode: "0644"
  when: not survey.founded and not restoring | default(false)  # a backup has it

- name: Join the network
  deltagrid_network:
    cli: ["{{ deltagrid_cli }}"]
    arguments: [join, "{{ deltagrid_home }}", "--founding={{ deltagrid_home }}/founding.json", --cards=cards]
    files: "{{ deltagrid_state_dir | deltagrid_cards(groups.homes) }}"
  register: joined
  until: joined.rc | default(0) != 1 and not joined.restart_peer | default(false)
  retries: 10
  delay: 2
