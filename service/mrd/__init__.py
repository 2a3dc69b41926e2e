"""The MRD streaming protocol on TCP, as Gadgetron's and FIRE's clients speak it."""

from service.mrd.listener import MrdListener

__all__ = ["MrdListener"]
