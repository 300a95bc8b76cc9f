"""Profile `robust`: studentised charts that can be left running."""
