"""Private: `byob`. A scheduled baseline, and a band of the signal through fan and chiller."""
