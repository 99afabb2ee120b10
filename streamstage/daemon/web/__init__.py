"""The dashboard and the HTTP API behind it."""
