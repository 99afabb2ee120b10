"""Datasets, fitting, evaluation and screening."""
