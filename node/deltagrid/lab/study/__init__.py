"""Sizing and lifetime costs, after Aranzabal et al. 2023 (doi:10.3390/en16020789)."""
