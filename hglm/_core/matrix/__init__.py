"""Products with X, whatever its storage, and with the symmetric matrices made from it."""
