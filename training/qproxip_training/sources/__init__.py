"""Episodes from a user's files, from a family of one shape, and from guessed starts."""
