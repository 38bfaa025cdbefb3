"""The HTTP side: routes, bodies, guards and refusals."""
