"""What is settled before a graph starts: its formats, and the memory that it needs."""
