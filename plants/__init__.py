"""Private: zone, HVAC and battery physics, with estimation and identification."""
