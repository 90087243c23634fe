"""The connection to the home's MQTT broker, and what the node publishes there."""
