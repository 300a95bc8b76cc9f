"""The commands that show what the workers have found."""
