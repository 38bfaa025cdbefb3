"""What the training and serving packages need of the solver beyond its public interface."""
