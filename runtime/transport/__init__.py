"""What crosses an edge, the ZMQ sockets that carry it, and who may connect to them."""
