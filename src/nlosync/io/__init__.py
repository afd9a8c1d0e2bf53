"""One reader per format, one validator for them all, and the writers."""
