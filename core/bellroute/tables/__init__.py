"""The one reader of text and tables: CSV and its kin, JSON and Parquet."""
