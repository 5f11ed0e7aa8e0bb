"""The gateway's side of the ATmega2560 nodes. Their topics and formats are public; these names are not."""

from pvedge.nodes.gateway import Nodes
from pvedge.nodes.training import train_weights

__all__ = ["Nodes", "train_weights"]
