"""The mission in the standard types that RViz and other tools show."""
