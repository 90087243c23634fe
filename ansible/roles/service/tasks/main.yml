---
# One of the home's programs, under a user of its own that can read only its own keys.
- name: Make the user of the {{ service.name }}
  ansible.builtin.user:
    name: deltagrid-{{ service.name }}
    system: true
    create_home: false
    home: /nonexistent
    shell: /usr/sbin/nologin

- name: Make the data folder of the {{ service.name }}
  ansible.builtin.file:
    path: "{{ deltagrid_data_dir }}/{{ service.name }}"
    state: directory
    owner: deltagrid-{{ service.name }}
    mode: u=rwx,go=rx
  when: service.keeps_data | default(true)

- name: Hand over any restored data of the {{ service.name }}
  ansible.builtin.file:
    path: "{{ deltagrid_data_dir }}/{{ service.name }}"
    owner: deltagrid-{{ service.name }}
    recurse: true
  when: service.keeps_data | default(true) and restoring | default(false)

- name: Hand over the keys of the {{ service.name }}
  ansible.builtin.file:
    path: "{{ deltagrid_home }}/{{ key_folder }}"
    owner: deltagrid-{{ service.name }}
    recurse: true
  loop: "{{ service.key_folders }}"
  loop_control:
    loop_var: key_folder

- name: Write the unit of the {{ service.name }}
  ansible.builtin.template:
    src: unit.service.j2
    dest: /etc/systemd/system/deltagrid-{{ service.name }}.service
    mode: "0644"
  register: unit

- name: Run the {{ service.name }}
  ansible.builtin.systemd_service:
    name: deltagrid-{{ service.name }}
    daemon_reload: "{{ unit.changed }}"
    enabled: true
    state: "{{ 'restarted' if unit.changed or service.restart | default(false) else 'started' }}"
  throttle: "{{ 1 if service.name == 'orderer' else 0 }}"
