"""Management strategy evaluation: how procedures perform, under trials too, and what one sets this year."""
