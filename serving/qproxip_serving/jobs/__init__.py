"""Long solves. The API accepts them, a dispatcher starts them, and each has its own process.

docs/architecture.md follows one job through these modules.
"""
