"""The one door to the solver's private parts, for its commands and for the other packages."""
