"""`qproxip learner`, which gives the families that a server records their own versions."""
