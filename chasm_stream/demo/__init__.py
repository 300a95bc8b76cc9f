"""The demo: an embedded broker, some feeds and a real worker."""
