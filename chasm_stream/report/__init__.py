"""The self-contained page that `detect --report` writes."""
