"""The search for the best strategy, by gradients through the projection."""
