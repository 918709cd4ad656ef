"""Private: the chilled-water, variable-air-volume plant."""
