"""Models learned from data, and scoring against a gold standard."""
