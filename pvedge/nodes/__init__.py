"""The gateway's side of the ATmega2560 nodes. Their topics and formats are public; these names are not."""

from pvedge.nodes.gateway import STATUS_TOPIC, Nodes
from pvedge.nodes.training import train_weights

__all__ = ["STATUS_TOPIC", "Nodes", "train_weights"]
