"""The agent as a service that runs unattended beside real equipment."""
