"""The gRPC contracts: all that the client and the services share."""
