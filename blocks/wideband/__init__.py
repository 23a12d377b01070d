"""The blocks of an OFDM link. Each takes the fields of a `phy.ResourceGrid` as ``ofdm``."""
