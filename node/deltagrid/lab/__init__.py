"""Running whole communities on one machine."""
