"""How well changes are detected. See docs/detection-results.md."""
