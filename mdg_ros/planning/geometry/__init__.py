"""Routes, and the space in which the vehicle may move."""
