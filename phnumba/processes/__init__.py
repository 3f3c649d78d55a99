"""Arrival processes: renewal, superposed and Markovian."""
