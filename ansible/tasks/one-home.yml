---
- name: Check that a home is named
  ansible.builtin.assert:
    that: home | default('') in groups.homes
    fail_msg: Name one of the inventory's homes, with `-e home=NAME`.
    quiet: true
  run_once: true  # noqa: run-once[task]
