"""The `swarm` plugin, which draws the start times of appliances."""
