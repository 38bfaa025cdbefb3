"""What the commands and the other packages need of the solver beyond its public interface."""
