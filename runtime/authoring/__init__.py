"""What the author of a block writes: its class, its parameters and its ports."""
