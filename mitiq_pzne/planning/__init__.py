"""Decides which circuits to run, and with how many shots. No side effects."""
