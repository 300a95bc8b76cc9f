"""Pages, grouped into incidents and held against one budget. No I/O, and no clock but event time."""
