"""Private: `hybrid`. A building, its battery and intraday trades act as one resource."""
