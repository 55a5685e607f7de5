"""A concentrator: the initiator and DLMS client that the demonstrations and tests drive."""

from .ciphering import Ciphering
from .client import Client
from .initiator import Concentrator, ConversationError
from .links import ConnectionlessLink, HdlcLink

__all__ = [
    "Ciphering",
    "Client",
    "Concentrator",
    "ConnectionlessLink",
    "ConversationError",
    "HdlcLink",
]
