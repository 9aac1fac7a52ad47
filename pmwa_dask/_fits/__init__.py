"""What follows from several points: limits, crossings, gaps, entropy and averages."""
