"""The modelling layer and the solver."""
