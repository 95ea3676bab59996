"""Text, workbooks and arrays to grids: where the tables stand in them, and which way up."""
