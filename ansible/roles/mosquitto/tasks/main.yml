---
# As Debian ships it, the broker serves this host alone.
- name: Install mosquitto
  ansible.builtin.apt:
    name: mosquitto
    update_cache: true
  when: "'mosquitto' not in survey.packages"

- name: Run mosquitto
  ansible.builtin.systemd_service:
    name: mosquitto
    enabled: true
    state: started
