"""The numerics of change detection. Nothing here does I/O or knows about Kafka."""
