"""Strategies: fixed plans, rules that respond, and the search for the best of either."""
