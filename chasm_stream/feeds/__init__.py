"""Bytes and files to observations: formats and field mapping."""
