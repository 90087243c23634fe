"""Models of devices as data. Each TOML file here is one template."""
