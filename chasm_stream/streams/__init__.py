"""Per-key state: from decoded events to alarms, the same for a topic and for a file."""
