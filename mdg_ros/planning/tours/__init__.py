"""Where the vehicle goes and waits."""
