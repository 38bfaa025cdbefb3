"""PPO: the stage, its set-up on RLlib, and the network that it trains."""
