"""Checks of a whole set-up. They change nothing, and each failure says how to mend it."""
