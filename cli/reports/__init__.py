"""What the commands print: tables, listings and progress."""
