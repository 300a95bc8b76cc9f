"""Where the keys' state is held, and how it is saved and loaded."""
