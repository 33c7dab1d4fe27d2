"""The rule language: from text to edits, back to words, and which rules a tuple fails."""
