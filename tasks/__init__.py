"""One step each: read from the warehouse, call the library, write back."""
