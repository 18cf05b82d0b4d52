"""How fast each sensor senses, and through whom it relays (problem P3)."""
