"""Sun from a measured file or a clear-sky model, as means over the mission's periods."""
