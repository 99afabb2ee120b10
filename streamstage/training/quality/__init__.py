"""Trains the full-band view and its quality outputs, on real and synthetic sequences."""
