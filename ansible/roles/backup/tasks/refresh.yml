---
# An older backup would lack the keys of a new orderer.
- name: Look for a backup
  ansible.builtin.stat:
    path: "{{ backup_file }}"
    get_checksum: false
  register: earlier_backup

- name: Replace it
  ansible.builtin.import_tasks: main.yml
  when: deltagrid_backup_dir != '' and earlier_backup.stat.exists
