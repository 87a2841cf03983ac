"""Runs circuits and keeps their results: the only stage with side effects."""
