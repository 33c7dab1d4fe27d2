"""What is stored for each class, and how: the changelog's format and the local store."""
