"""Recordings, hypnograms and cohorts as files."""
