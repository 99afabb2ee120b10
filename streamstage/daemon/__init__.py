"""The live service: LSL in, ZeroMQ and HTTP out."""
