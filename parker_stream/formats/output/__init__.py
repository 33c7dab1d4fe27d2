"""Entities as bytes and as files."""
