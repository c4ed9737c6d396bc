"""Electric vehicles: their sessions, what each needs, and how it is charged."""
