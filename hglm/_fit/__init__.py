"""The fitted path: coefficients, prediction, assessment, printing and storage."""
