"""Private: the five roles of the market, and the strategies that they play."""
