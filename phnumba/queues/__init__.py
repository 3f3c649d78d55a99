"""Matrix-analytic solutions: the quasi birth-death process and the MAP/PH/1 queue."""
