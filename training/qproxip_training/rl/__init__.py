"""PPO: the environment, its rewards, the network, and policy files from its weights."""
