"""Input whose keys belong together, merged in event time and written to a topic that the loop reads."""
