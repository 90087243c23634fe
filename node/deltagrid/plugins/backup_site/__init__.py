"""A site with critical loads and a backup battery: Tradacete et al. 2021, doi:10.3390/s21041202."""
