"""Choose a method, pack it into flat arrays, and deliver its variates."""
