"""Finds rules that the records mostly obey, to suggest them for a spec."""
