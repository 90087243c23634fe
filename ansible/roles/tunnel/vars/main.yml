---
is_meeting_point: "{{ inventory_hostname == deltagrid_meeting_point }}"
tunnel_peers: "{{ deltagrid_admitted | reject('eq', inventory_hostname) if is_meeting_point else [deltagrid_meeting_point] }}"
