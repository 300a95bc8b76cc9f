"""A key's long memory, which outlasts alarms and knows what is usual. A row goes through three steps:

features ─▶ baselines ─▶ score and rarity
"""
