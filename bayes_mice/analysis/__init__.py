"""Decision analysis: what drives the answer, and what can be had when nothing is viable."""
