"""Keep the input topics as Parquet by day, with pseudonyms for plates, to fit models on."""
