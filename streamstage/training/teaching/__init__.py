"""Learning from another model: its weights, its labels, and the nights that it labels."""
