"""The search over merge trees, by branch and bound."""
