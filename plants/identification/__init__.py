"""Private: models fitted to measurements."""
