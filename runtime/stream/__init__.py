"""What a stream is made of: frames, tags, epochs, time on the air, and the arrays behind them."""
