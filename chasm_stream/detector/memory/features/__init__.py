"""Describe each channel by the numbers that `table` lists."""
