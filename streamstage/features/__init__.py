"""Representations of a window, in torch, batched."""
