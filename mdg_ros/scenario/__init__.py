"""The user's input: typed settings, and readers for field and solar files."""
