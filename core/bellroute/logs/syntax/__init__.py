"""How a file is split into named cells: delimited text, JSON, lines of text, or Parquet."""
