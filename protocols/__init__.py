"""Private: messages, their codec, the time grid, and what every other layer builds on."""
