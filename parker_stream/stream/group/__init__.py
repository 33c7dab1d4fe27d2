"""This process's place in the consumer group: own partitions, restore, poll and commit."""
