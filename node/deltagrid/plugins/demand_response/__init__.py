"""Water heaters and space heating that absorb the community's PV forecast error."""
