"""Synthetic full-band sleep, labelled by a teacher."""
