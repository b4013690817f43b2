"""The solve of one lambda after another, on one block of columns."""
