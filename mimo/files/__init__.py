"""Reading the files that users bring, and writing designs for other programs."""

from ...formats.text import read_text, read_toml
from .channels import ChannelFile, open_channel, read_channel
from .designs import write_design

__all__ = ["ChannelFile", "open_channel", "read_channel", "read_text", "read_toml", "write_design"]
