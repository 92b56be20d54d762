"""Margin: the interface through which an account asks for it, and the model behind that."""
