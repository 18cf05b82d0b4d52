"""Real sensors, reached through an MQTT broker."""
