"""The SQL database: tables, and the transactions on them."""
