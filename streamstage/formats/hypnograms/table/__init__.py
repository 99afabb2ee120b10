"""The general reader, for tables and lists that no named reader knows."""
