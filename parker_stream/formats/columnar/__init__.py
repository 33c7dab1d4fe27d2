"""Reading Parquet files and data frames, through Arrow. These modules need the extra `parquet`."""
