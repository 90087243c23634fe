"""A folder of the neighbours' downloads: what it holds, and the community that `init` makes."""
