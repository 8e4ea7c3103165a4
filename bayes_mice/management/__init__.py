"""Management: plans and rules, the search for the best of them, and the advice that follows."""
