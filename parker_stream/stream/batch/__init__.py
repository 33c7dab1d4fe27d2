"""From a batch of messages to one transaction's work, with no network."""
