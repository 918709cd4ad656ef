"""Private: the strategies, and the interface that they implement."""
