from mfdstream.cli.check import _check_redis

__all__ = ["_check_redis"]
