"""Private: `slots`. Zones offer envelopes for some slots, and the owner schedules them."""
