"""What writes the pages: the verdicts, the tables, the tutorials and the site."""
