"""The charts of the report. Each is a set of small panels, so that it can flow to any width."""
