"""The life of a fault: its state machine, and what a key keeps of its faults."""
