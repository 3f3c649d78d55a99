"""Benchmarks of phnumba. docs/performance.md says how to run them."""
