"""Continuous and discrete phase-type distributions, named families and closure operations."""
