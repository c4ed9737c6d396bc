"""The Parquet record and its SQL views."""
