"""How incidents and the budget behave on fleets."""
