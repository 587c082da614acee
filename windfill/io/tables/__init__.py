"""Station tables: text files, workbooks and DataFrames to one row a report."""
