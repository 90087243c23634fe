---
backup_file: "{{ deltagrid_backup_dir }}/deltagrid-{{ inventory_hostname }}.tar.gz"
