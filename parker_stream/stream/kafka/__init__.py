"""Brokers, topics and Schema Registry. Nothing here knows of fusion."""
