"""Iterative receivers: a detector and a decoder, run to their decisions."""

from fastrx.detector import TRAITS
from fastrx.receiver._receiver import Receiver, Reception, plan_of
from fastrx.receiver._schedule import rounds

__all__ = ["TRAITS", "Receiver", "Reception", "plan_of", "rounds"]
