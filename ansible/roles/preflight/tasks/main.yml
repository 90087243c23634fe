---
- name: Check the inventory
  ansible.builtin.assert:
    that: item.holds
    fail_msg: "{{ item.otherwise }}"
    quiet: true
  run_once: true  # noqa: run-once[task]
  loop_control:
    label: "{{ item.name }}"
  loop:
    - name: members
      holds: "{{ groups.homes | symmetric_difference(deltagrid_facts.members) | length == 0 }}"
      otherwise: >-
        The group `homes` and {{ deltagrid_community_file }} must name the same members. Add or remove
        {{ groups.homes | symmetric_difference(deltagrid_facts.members) | join(', ') }} in one of them.
    - name: tariff
      holds: "{{ deltagrid_facts.tariff_files | map('dirname') | difference([deltagrid_community_file | dirname]) == [] }}"
      otherwise: Keep the tariff's files beside community.toml, and name them without a folder.

- name: Check the addresses
  ansible.builtin.import_tasks: addresses.yml

- name: Check the home's devices and settings
  ansible.builtin.set_fact:
    deltagrid_node_text: "{{ deltagrid_node_settings | deltagrid_node_toml }}"

- name: Check the host
  ansible.builtin.assert:
    that: item.holds
    fail_msg: "{{ item.otherwise }}"
    quiet: true
  loop_control:
    label: "{{ item.name }}"
  loop:
    - name: 64-bit Debian
      holds: "{{ survey.architecture in ['arm64', 'amd64'] and survey.debian in ['12', '13'] }}"
      otherwise: >-
        This is Debian {{ survey.debian }} for {{ survey.architecture }}.
        Flash the 64-bit Raspberry Pi OS, or Debian 12 or 13.
    - name: Python
      holds: "{{ survey.python is version('3.11', '>=') }}"
      otherwise: Its python3 is {{ survey.python }}. Restore the system's own, which is 3.11 or later.
    - name: data disk
      holds: "{{ survey.mounted }}"
      otherwise: Nothing is mounted at {{ deltagrid_data_mount }}. Plug in the SSD, and list it in /etc/fstab.
    - name: free space
      holds: "{{ survey.free_gb >= deltagrid_least_free_gb }}"
      otherwise: >-
        {{ deltagrid_data_dir }} has {{ survey.free_gb }} GB free, and needs {{ deltagrid_least_free_gb }}.
        Free some, or set deltagrid_data_dir to a folder on a larger disk.
    - name: clock
      holds: "{{ (survey.time_s - now().timestamp()) | abs < 120 }}"
      otherwise: >-
        Its clock is {{ (survey.time_s - now().timestamp()) | round }} s from the laptop's.
        Let both reach a time server, or set it with `date -s`.
    - name: neighbours
      holds: "{{ survey.silent | length <= (groups.homes | length - 1) // 2 * ((deltagrid_founded or home is defined) | int) }}"
      otherwise: >-
        It cannot reach {{ survey.silent | join(', ') }} on the SSH port.
        Check their power, cables, names and addresses, and that the access point does not isolate clients.
