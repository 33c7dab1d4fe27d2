"""Bytes to rows, and entities to bytes: CSV, workbooks, JSON and Avro."""
