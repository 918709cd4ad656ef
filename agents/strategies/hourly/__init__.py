"""Private: `hourly`. A chiller plant bids hour by hour, at a comfort guarantee rate."""
