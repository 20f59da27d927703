"""What each call of the client does, from its arguments to its files."""
