"""Point forecasts and models of their errors."""
