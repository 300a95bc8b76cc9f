"""The demo: an embedded broker, two feeds and a real worker."""
