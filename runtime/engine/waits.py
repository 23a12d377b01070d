"""What a block may wait for, besides an edge."""

GO, CHANGE, MESSAGE, END = "the start", "change", "any message", "end"
