"""Reading the files that economists have: `read_table`."""
