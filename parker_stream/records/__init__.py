"""From raw values to checked records, and which of a key's records are current."""
