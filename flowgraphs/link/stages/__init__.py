"""The stages of the standard link, one in each file."""
