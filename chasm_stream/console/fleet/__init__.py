"""What the console shows of the fleet as a whole."""
