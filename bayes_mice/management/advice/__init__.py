"""Advice: every strategy of a study scored on the same futures, and the analyses of why."""
