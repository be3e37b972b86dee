"""A second path to the protocols of `fastrx.code`, which programs and pickles may name."""

from fastrx.code import Code, SoftOutput

__all__ = ["Code", "SoftOutput"]
