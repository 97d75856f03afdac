"""The SQL archive. Its stores take and return domain objects, never rows."""
