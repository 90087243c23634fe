---
- name: Look at the backup disk
  ansible.builtin.stat:
    path: "{{ backup_file if restoring | default(false) else deltagrid_backup_dir }}"
    get_checksum: false
  register: backup_disk

- name: Check the backup disk
  ansible.builtin.assert:
    that: deltagrid_backup_dir != '' and backup_disk.stat.exists
    fail_msg: >-
      Set deltagrid_backup_dir to a folder on a USB stick or SSD of this Pi's, and mount that disk.
      To restore, it must hold {{ backup_file | basename }}. Backups hold private keys, so they never leave the Pi.
    quiet: true
