"""The (alpha, A) record, its validation, transient probabilities and linear solves."""
