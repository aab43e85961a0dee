"""The service: inputs, agents, Redis state and the command line.

Its public surface is the `mfdstream` command and the topics. No module here is public.
"""

__all__: list[str] = []
