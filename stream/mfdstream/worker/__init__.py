"""The live pipeline. A read goes through batches, ingest, store, watermark and closer."""
