"""The HTML report: figures and page, from tables that the warehouse has summed."""
