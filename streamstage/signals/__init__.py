"""Channels to conditioned windows: montage, timeline, ring buffer, quality."""
