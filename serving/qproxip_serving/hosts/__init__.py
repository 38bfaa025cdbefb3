"""`qproxip serve`, and the two hosts of the app: uvicorn and Ray Serve."""
