"""The Kafka loop, partitions, checkpoints, restore and topic checks."""
