"""What a table's columns are for, which of them are meant, and reading those."""
