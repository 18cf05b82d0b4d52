"""What stands behind a proxy: a simulated sensor, or a real one through a gateway."""
