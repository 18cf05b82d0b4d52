"""What each sensor will harvest, and what it may spend."""
