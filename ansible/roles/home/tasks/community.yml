---
- name: Copy community.toml and the tariff
  ansible.builtin.copy:
    src: "{{ item }}"
    dest: "{{ deltagrid_home }}/{{ 'community.toml' if item == deltagrid_community_file else item | basename }}"
    mode: "0644"
  loop: "{{ [deltagrid_community_file] + deltagrid_facts.tariff_files }}"
  register: community_files
