"""What the user gives us: typed settings, and readers for fields and sun."""
