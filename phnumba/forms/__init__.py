"""Other representations of a distribution, what they cost to sample, and their verification."""
