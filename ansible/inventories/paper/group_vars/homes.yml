---
ansible_user: pi
deltagrid_auditor: false  # with true, this laptop can read every home's readings
deltagrid_data_mount: /mnt/ssd
deltagrid_data_dir: /mnt/ssd/deltagrid
deltagrid_backup_dir: /mnt/ssd

# Here every home has the same models, on a network of its own behind the Pi's second port.
# `deltagrid ied discover` gives these tables for real devices.
deltagrid_devices: "{{ equipment | map('extract', models) }}"
models:
  meter:
    id: meter
    role: grid
    rated_kw: 15
    mms:
      address: 198.51.100.2:102
      power: MeterLD0/MMXU1.TotW
      forward_energy: MeterLD0/MMTR1.DmdWh
      reverse_energy: MeterLD0/MMTR1.SupWh
  inverter:
    id: inverter
    role: pv
    rated_kw: "{{ pv_kw }}"
    mms:
      address: 198.51.100.3:102
      power: InverterLD0/MMXU1.TotW
      forward_energy: InverterLD0/MMTR1.SupWh
  heater:
    id: heater
    role: heater
    rated_kw: 1.5
    mms:
      address: 198.51.100.4:102
      power: HeaterLD0/MMXU1.TotW
      forward_energy: HeaterLD0/MMTR1.DmdWh
      goose: {interface: eth1, app_id: 1, control_block: NodeLD0/LLN0$GO$heater}
