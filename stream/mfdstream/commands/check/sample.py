from mfdstream.cli.check import check_input

__all__ = ["check_input"]
