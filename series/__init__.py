"""Private: users' time series: one table reader, then signals, weather, prices and meters."""
