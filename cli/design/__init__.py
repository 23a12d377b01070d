"""The work behind ``hybd design``."""
