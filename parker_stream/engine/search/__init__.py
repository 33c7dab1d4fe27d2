"""The cheapest valid tuples of one rule set for one class."""
