"""The `best` method: a search for the tour with the highest utility."""
