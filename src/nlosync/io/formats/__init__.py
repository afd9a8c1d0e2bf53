"""One reader for each format of arrays or tables, with its writer if there is one."""
