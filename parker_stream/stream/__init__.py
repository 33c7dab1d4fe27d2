"""The daemon: Kafka, transactions, the store and its restore."""
