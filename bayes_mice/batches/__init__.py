"""Many stocks at once: what each fit says, and the priors that a group of them gives."""
