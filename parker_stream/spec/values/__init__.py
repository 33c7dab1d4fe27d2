"""What one value can be: its spellings, its domain and its code."""
