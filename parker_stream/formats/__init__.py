"""Records in and entities out: CSV, JSON and Avro."""
