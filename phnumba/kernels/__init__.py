"""Compiled code: flat arrays in, ``out`` filled, no validation."""
