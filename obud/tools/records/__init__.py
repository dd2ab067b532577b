"""A record is what one vehicle sent and accepted on its drives, as a folder of files."""
