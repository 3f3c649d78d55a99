"""Phase-type distributions from moments, data and densities."""
