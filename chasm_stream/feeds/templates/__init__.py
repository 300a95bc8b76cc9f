"""The fastest way through a batch: messages that differ in nothing that matters but their numbers."""
