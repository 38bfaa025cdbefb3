"""Answers requests: policies, the pool of threads, stored problems and families."""
