"""Error-correcting codes, and the interface through which any of them joins a link."""

from fastrx.code._codec import Decision, Decoder, encode, identity, lengths_within
from fastrx.code._conv import ConvCode
from fastrx.code._interface import Code, Decoded, SoftOutput
from fastrx.code._uncoded import Uncoded

__all__ = [
    "Code",
    "ConvCode",
    "Decision",
    "Decoded",
    "Decoder",
    "SoftOutput",
    "Uncoded",
    "encode",
    "identity",
    "lengths_within",
]
