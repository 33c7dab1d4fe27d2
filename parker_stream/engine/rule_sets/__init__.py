"""What follows from the rules alone: independent sets and implied edits."""
