"""Sends incidents to people, where there is no Alertmanager."""
