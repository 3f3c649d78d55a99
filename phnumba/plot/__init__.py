"""Pictures. matplotlib, from the extra ``plot``, is imported only when one is drawn."""
