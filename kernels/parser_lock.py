"""The parser's lock, for the compiler front."""

from hybd.kernels.parser_lock import PARSER_LOCK

__all__ = ["PARSER_LOCK"]
