"""Avro's schemas and values, for files and messages alike."""
