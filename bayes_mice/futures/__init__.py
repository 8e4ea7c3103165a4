"""Futures: posterior draws crossed with climate, oil and fresh noise."""
