"""Model bundles, the stager, its events, alert rules and sleep statistics."""
