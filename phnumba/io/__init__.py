"""Model files and traces. Nothing that is read is ever evaluated or unpickled."""
