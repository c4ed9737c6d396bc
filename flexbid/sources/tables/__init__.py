"""General tables: CSV, TSV, workbooks and Parquet, as people and their tools save them."""

from flexbid.sources.tables.reader import read_table

__all__ = ["read_table"]
