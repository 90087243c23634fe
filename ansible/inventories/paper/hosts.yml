---
# The addresses are reserved for documentation: replace them, and each home's devices, with yours.
homes:
  hosts:
    home01: {ansible_host: 192.0.2.11, pv_kw: 3.75, equipment: [meter, inverter, heater]}
    home02: {ansible_host: 192.0.2.12, pv_kw: 2.5, equipment: [meter, inverter, heater]}
    home03: {ansible_host: 192.0.2.13, pv_kw: 1.75, equipment: [meter, inverter, heater]}
    home04: {ansible_host: 192.0.2.14, pv_kw: 1.25, equipment: [meter, inverter, heater]}
    home05: {ansible_host: 192.0.2.15, pv_kw: 4.0, equipment: [meter, inverter, heater]}
    home06: {ansible_host: 192.0.2.16, pv_kw: 1.5, equipment: [meter, inverter, heater]}
    home07: {ansible_host: 192.0.2.17, equipment: [meter, heater]}
    home08: {ansible_host: 192.0.2.18, equipment: [meter, heater]}
    home09: {ansible_host: 192.0.2.19, equipment: [meter, heater]}
    home10: {ansible_host: 192.0.2.20, equipment: [meter, heater]}
    home11: {ansible_host: 192.0.2.21, equipment: [meter, heater]}
    home12: {ansible_host: 192.0.2.22, equipment: [meter, heater]}
    home13: {ansible_host: 192.0.2.23, equipment: [meter]}
    home14: {ansible_host: 192.0.2.24, equipment: [meter]}
    home15: {ansible_host: 192.0.2.25, equipment: [meter]}
    home16: {ansible_host: 192.0.2.26, equipment: [meter]}
    home17: {ansible_host: 192.0.2.27, equipment: [meter]}
    home18: {ansible_host: 192.0.2.28, equipment: [meter]}
