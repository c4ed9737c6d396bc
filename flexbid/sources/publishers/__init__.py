"""The formats of OMIE, ENTSO-E and ESIOS."""
