"""One reader for each file format. Each yields the rows in chunks."""
