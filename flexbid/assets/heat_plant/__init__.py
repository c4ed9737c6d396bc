"""A plant that meets a heat demand with a CHP unit, a boiler, a heat pump and a tank."""
