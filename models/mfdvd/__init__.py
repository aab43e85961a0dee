"""The traffic science of the volume-delay fundamental diagram (MFD-VD). No I/O and no clock.

Only the names in `__all__` are public.
"""

from mfdvd.paper.curve import critical_volume

__all__ = ["critical_volume"]
