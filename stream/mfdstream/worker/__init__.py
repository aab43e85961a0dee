"""The live pipeline. A read goes from `intake` into `state`, and leaves by `closing`."""
