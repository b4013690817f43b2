"""Cross-validation: folds, solving them, scoring them, and the result."""
