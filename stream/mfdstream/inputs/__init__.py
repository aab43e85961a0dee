"""From records and files to checked columns."""
