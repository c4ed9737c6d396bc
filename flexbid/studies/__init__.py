"""Questions asked of stored days. None changes a trade, a plan or an account."""
