"""Numerical work around a solve that is too rare to belong in the core."""
