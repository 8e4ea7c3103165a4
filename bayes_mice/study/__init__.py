"""The study: a validated study file joined with its tables and its dynamics."""
