"""A key's long memory, which outlasts alarms and decides what pages. `memory` takes a row through four steps:

features ─▶ baselines ─▶ score and rarity ─▶ episode
"""
