"""Sites and a coordinator that agree on power at the connection points, by ADMM."""
