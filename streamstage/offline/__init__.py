"""Replay, scoring, reports and the simulator."""
