"""`prefer`, groups and sets, turned into votes so that the rules still hold and the repair is still the cheapest."""
