"""A plan in the formats of ground stations, maps and spreadsheets."""
