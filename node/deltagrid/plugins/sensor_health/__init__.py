"""The `sensor-health` plugin, after Casado-Vara et al. 2018 (doi:10.3390/en11123430)."""
