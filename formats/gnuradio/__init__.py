"""GNU Radio's bytes: its polymorphic types, and the tag header of its ZMQ blocks."""
