"""The interfaces that every array, bank of RF chains and radio offers."""
