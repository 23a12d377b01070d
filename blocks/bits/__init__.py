"""The two ends of a link: where bits become symbols, and symbols become bits again."""
