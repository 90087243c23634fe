---
- name: Check that the change is in force
  ansible.builtin.assert:
    that: groups.homes | map('extract', hostvars) | selectattr('agreed', 'defined') | length > 0
    fail_msg: The homes have not agreed on the change. Mend the cause above, and run this playbook again.
    quiet: true
