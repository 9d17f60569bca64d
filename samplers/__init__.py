"""Building blocks for Markov chain Monte Carlo. Nothing here is public yet."""
