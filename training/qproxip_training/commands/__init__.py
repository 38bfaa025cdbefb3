"""What this package adds to `qproxip`. Ray, torch and MLflow load only once a command runs."""
