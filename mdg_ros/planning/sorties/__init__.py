"""Rounds of sorties: which vehicle visits whom, and when it leaves."""
