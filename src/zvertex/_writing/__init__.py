"""Columns into ROOT and Parquet files."""
