"""The blocks that decide what the others do."""
