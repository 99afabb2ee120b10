"""Bytes and text from files, and files that appear whole or not at all."""
