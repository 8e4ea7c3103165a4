"""Projection: futures run forward under a strategy."""
